//! A server on loopback that answers as it is told to, and records what reaches it.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex};

use axum::body::Body;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::serve::Listener;
use axum::{Json, Router};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use serde_json::Value;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;

pub struct Stub {
    scheme: &'static str,
    port: u16,
    state: Arc<Mutex<State>>,
}

#[derive(Clone)]
pub enum Answer {
    Json(u16, Value),
    /// A 200 in chunks, with no declared length.
    Chunked(String),
    /// A 200 whose body starts and never ends.
    Stall,
    Redirect(u16, String),
    /// A 200 with this media type.
    Text(&'static str, String),
    /// One that depends on the call.
    By(Arc<dyn Fn(&Call) -> Answer + Send + Sync>),
    Silence,
}

#[derive(Debug, Clone)]
pub struct Call {
    pub method: Method,
    pub query: Option<String>,
    pub authorization: Option<String>,
    pub accept: Option<String>,
    /// JSON, or a form as an object.
    pub body: Value,
}

#[derive(Default)]
struct State {
    answers: BTreeMap<String, VecDeque<Answer>>,
    calls: BTreeMap<String, Vec<Call>>,
    connections: usize,
}

/// Counts connections before any handshake, so that one which carries no request is seen too.
struct Door {
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    state: Arc<Mutex<State>>,
}

impl Stub {
    pub async fn start() -> Self {
        Self::start_with(None).await
    }

    pub async fn start_with(tls: Option<TlsAcceptor>) -> Self {
        let listeners = bind_loopback().await;
        let (scheme, port) = (if tls.is_some() { "https" } else { "http" }, listeners[0].local_addr().unwrap().port());
        let stub = Self { scheme, port, state: Arc::default() };
        for listener in listeners {
            let state = stub.state.clone();
            let door = Door { listener, tls: tls.clone(), state: state.clone() };
            let take = async move |method: Method, uri: Uri, headers: HeaderMap, body: Bytes| {
                let call = Call::new(method, &uri, &headers, &body);
                let answer = state.lock().unwrap().take(uri.path(), call.clone());
                answer.give(&call).await
            };
            tokio::spawn(axum::serve(door, Router::new().fallback(take)).into_future());
        }
        stub
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}://127.0.0.1:{}{path}", self.scheme, self.port)
    }

    /// Answers `path` with 200 and this body from now on.
    pub fn serve(&self, path: &str, body: Value) {
        self.answer(path, [Answer::Json(200, body)]);
    }

    /// Gives these answers in turn, and the last one from then on. A path that has none gets 404.
    pub fn answer(&self, path: &str, answers: impl Into<VecDeque<Answer>>) {
        self.state.lock().unwrap().answers.insert(path.to_owned(), answers.into());
    }

    /// Answers each call to `path` as `rule` says.
    pub fn decide(&self, path: &str, rule: impl Fn(&Call) -> Answer + Send + Sync + 'static) {
        self.answer(path, [Answer::By(Arc::new(rule))]);
    }

    /// The calls to `path` since this was last asked.
    pub fn take_calls(&self, path: &str) -> Vec<Call> {
        self.state.lock().unwrap().calls.remove(path).unwrap_or_default()
    }

    /// Asserts that `path` had one call since this was last asked, and gives it.
    #[track_caller]
    pub fn take_call(&self, path: &str) -> Call {
        let mut calls = self.take_calls(path);
        assert_eq!(calls.len(), 1, "calls to {path}: {calls:?}");
        calls.remove(0)
    }

    pub fn connections(&self) -> usize {
        self.state.lock().unwrap().connections
    }
}

impl State {
    fn take(&mut self, path: &str, call: Call) -> Answer {
        self.calls.entry(path.to_owned()).or_default().push(call);
        match self.answers.get_mut(path) {
            Some(answers) if answers.len() > 1 => answers.pop_front().unwrap(),
            Some(answers) => answers[0].clone(),
            None => Answer::Json(404, Value::Null),
        }
    }
}

impl Call {
    fn new(method: Method, uri: &Uri, headers: &HeaderMap, body: &[u8]) -> Self {
        let header = |name| headers.get(name).map(|value| value.to_str().unwrap().to_owned());
        let body = if header("content-type").is_some_and(|kind| kind.starts_with("application/json")) {
            serde_json::from_slice(body).unwrap()
        } else {
            url::form_urlencoded::parse(body).into_owned().collect()
        };
        Self {
            method,
            query: uri.query().map(str::to_owned),
            authorization: header("authorization"),
            accept: header("accept"),
            body,
        }
    }
}

impl Answer {
    async fn give(self, call: &Call) -> Response {
        let status = |code| StatusCode::from_u16(code).unwrap();
        let chunk = |text: String| stream::iter([Ok::<_, Infallible>(text)]);
        let json = [("content-type", "application/json")];
        match self {
            Self::Json(code, body) => (status(code), Json(body)).into_response(),
            Self::Chunked(text) => (json, Body::from_stream(chunk(text))).into_response(),
            Self::Stall => (json, Body::from_stream(chunk("{".into()).chain(stream::pending()))).into_response(),
            Self::Redirect(code, target) => (status(code), [("location", target)]).into_response(),
            Self::Text(kind, text) => ([("content-type", kind)], text).into_response(),
            Self::By(rule) => Box::pin(rule(call).give(call)).await,
            Self::Silence => std::future::pending().await,
        }
    }
}

impl Listener for Door {
    type Io = Either<TcpStream, TlsStream<TcpStream>>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            let (stream, from) = self.listener.accept().await.unwrap();
            self.state.lock().unwrap().connections += 1;
            let Some(tls) = &self.tls else { return (Either::Left(stream), from) };
            if let Ok(stream) = tls.accept(stream).await {
                return (Either::Right(stream), from);
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

/// Takes one port on both loopback addresses, so that `localhost` can lead to nobody else.
async fn bind_loopback() -> Vec<TcpListener> {
    loop {
        let v4 = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        match TcpListener::bind((Ipv6Addr::LOCALHOST, v4.local_addr().unwrap().port())).await {
            Ok(v6) => return vec![v4, v6],
            Err(error) if error.kind() == ErrorKind::AddrInUse => {}
            // This machine has no IPv6.
            Err(_) => return vec![v4],
        }
    }
}
