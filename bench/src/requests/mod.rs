//! Prepared requests, and what their replies must be.

pub mod grpc;

use std::borrow::Cow;
use std::fmt;
use std::net::SocketAddr;

use quorate_harness::{Credentials, Tokens};
use serde_json::json;

use crate::connection::{FORM, JSON, Reply, Route};
use crate::generators::closed_loop::{Load, Script};
use crate::{Error, sessions};

const CONNECTIONS: usize = 64;

#[derive(Clone)]
pub struct Requests {
    /// Whole HTTP/1.1 requests, or else the messages for `method`.
    pub list: Vec<Vec<u8>>,
    pub method: Option<Method>,
    pub order: Order,
    pub status: u16,
    /// Is in the body of a right reply, and of no other.
    pub piece: &'static str,
    /// Whether a 503 is counted apart, and not wrong.
    pub may_be_shed: bool,
}

/// A gRPC method.
#[derive(Clone, Copy)]
pub struct Method {
    pub path: &'static str,
    /// Whether its calls carry the client's credentials.
    pub by_client: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Http,
    Grpc,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// In turn, again and again.
    Cycle,
    /// The load ends when they run out.
    Once,
    /// The only request, with a new number each time for [`sessions::ANY_NUMBER`].
    Numbered,
}

impl Protocol {
    pub fn choose<T>(self, for_http: T, for_grpc: T) -> T {
        if self == Self::Http { for_http } else { for_grpc }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.choose("HTTP", "gRPC"))
    }
}

impl Requests {
    pub fn new(list: impl IntoIterator<Item = Vec<u8>>, status: u16, piece: &'static str) -> Self {
        Self { list: list.into_iter().collect(), method: None, order: Order::Cycle, status, piece, may_be_shed: false }
    }

    pub fn once(self) -> Self {
        Self { order: Order::Once, ..self }
    }

    /// Sends each request once, unmeasured.
    pub async fn send_each(&self, server: SocketAddr) -> Result<(), Error> {
        let mut load = Load::connect(self, &[server], CONNECTIONS.min(self.list.len())).await?;
        load.run_while(|number| number < self.list.len()).await.map(drop)
    }
}

impl Script for Requests {
    fn request(&self, number: usize) -> Cow<'_, [u8]> {
        Cow::Borrowed(&self.list[number % self.list.len()])
    }

    fn accepts(&self, _: usize, reply: &Reply) -> bool {
        reply.status == self.status && str::from_utf8(reply.body).is_ok_and(|body| body.contains(self.piece))
    }
}

pub fn validate(sessions: &[Tokens]) -> Requests {
    validate_with(sessions, "")
}

/// Each request has `batch` tokens. Sessions that do not fill one are left out.
pub fn validate_in_bulk(sessions: &[Tokens], batch: usize, claims: bool) -> Requests {
    let route = Route::post("/v1/validate", JSON);
    let request = |sessions: &[Tokens]| {
        let tokens: Vec<_> = sessions.iter().map(|session| &session.access_token).collect();
        route.request(&json!({ "tokens": tokens, "claims": claims }).to_string())
    };
    Requests::new(sessions.chunks_exact(batch).map(request), 200, r#""valid":true"#)
}

pub fn validate_with_quorum(sessions: &[Tokens]) -> Requests {
    validate_with(sessions, r#","consistency":"quorum""#)
}

/// For a service's own endpoint.
pub fn bearing(tokens: &[String]) -> Requests {
    let request = |token| format!("GET / HTTP/1.1\r\nhost: localhost\r\nauthorization: Bearer {token}\r\n\r\n");
    Requests::new(tokens.iter().map(request).map(String::into_bytes), 200, r#"{"ok":true}"#)
}

pub fn introspect<'a>(tokens: impl Iterator<Item = &'a String>) -> Requests {
    let route = oauth("introspect");
    Requests::new(tokens.map(|token| route.request(&format!("token={token}"))), 200, r#""active":true"#)
}

/// The piece is the start of any JWT.
pub fn client_credentials() -> Requests {
    Requests::new([oauth("token").request("grant_type=client_credentials")], 200, r#""access_token":"eyJ"#)
}

pub fn open_session() -> Requests {
    let request = sessions::route(&Credentials::app()).request(&sessions::opening(sessions::ANY_NUMBER));
    Requests { order: Order::Numbered, ..Requests::new([request], 201, r#""refresh_token":""#) }
}

pub fn refresh(sessions: &[Tokens]) -> Requests {
    Requests::new(sessions.iter().map(refreshing), 200, r#""refresh_token":""#).once()
}

pub fn revoke(sessions: &[Tokens]) -> Requests {
    Requests::new(sessions.iter().map(revoking), 204, "").once()
}

pub fn refreshing(session: &Tokens) -> Vec<u8> {
    oauth("token").request(&format!("grant_type=refresh_token&refresh_token={}", session.refresh_token))
}

pub fn revoking(session: &Tokens) -> Vec<u8> {
    Route::delete(&format!("/v1/sessions/{}", session.session_id)).basic(&Credentials::app()).request("")
}

pub fn oauth(route: &str) -> Route {
    Route::post(&format!("/oauth/{route}"), FORM).basic(&Credentials::app())
}

/// `members` follow the token in the body, each after a comma.
pub fn validate_with(sessions: &[Tokens], members: &str) -> Requests {
    let route = Route::post("/v1/validate", JSON);
    let request = |session: &Tokens| route.request(&format!(r#"{{"token":"{}"{members}}}"#, session.access_token));
    Requests::new(sessions.iter().map(request), 200, r#""valid":true"#)
}
