//! The command line's client of the admin API.
//!
//! A [`Connection`] is the flags, a [`Server`] sends one request, and an [`Admin`] adds the operator's credential.
//! Replies stay JSON, so that `--json` passes on what a newer server adds. A write whose outcome is unknown is
//! never sent again.

mod body;
mod connection;
mod edit;
mod error;
mod saved_session;
mod server;

use std::ops::ControlFlow;

use quorate_service::Secret;
use reqwest::{Method, Response, StatusCode};
use serde_json::Value;

pub use body::given;
pub use connection::{Connection, parse_url, trusting};
pub use error::{Error, cause};
pub use saved_session::SavedSession;
pub use server::{Call, Server};

/// Items asked for at once. A node with a lower `--max-page-size` is asked again for its own default.
const PAGE_SIZE: usize = 500;

/// A server, as one operator sees it.
pub struct Admin {
    server: Server,
    credential: Credential,
}

enum Credential {
    Given(Secret),
    Saved(SavedSession),
}

impl Admin {
    pub fn with_token(server: Server, token: Secret) -> Self {
        Self { server, credential: Credential::Given(token) }
    }

    pub async fn get(&self, path: &[&str]) -> Result<Value, Error> {
        self.call(Call::new(Method::GET, path)).await
    }

    /// Null if there is nothing at that path.
    pub async fn find(&self, path: &[&str]) -> Result<Value, Error> {
        match self.get(path).await {
            Err(error) if error.is(StatusCode::NOT_FOUND) => Ok(Value::Null),
            found => found,
        }
    }

    pub async fn post(&self, path: &[&str]) -> Result<Value, Error> {
        self.call(Call::new(Method::POST, path)).await
    }

    pub async fn delete(&self, path: &[&str]) -> Result<Value, Error> {
        self.call(Call::new(Method::DELETE, path)).await
    }

    pub async fn send(&self, method: Method, path: &[&str], body: &Value) -> Result<Value, Error> {
        self.call(Call { body: Some(body), ..Call::new(method, path) }).await
    }

    pub async fn list(&self, path: &[&str]) -> Result<Vec<Value>, Error> {
        self.search(path, &[], usize::MAX).await
    }

    /// The first `most` items of a list, from as many pages as that takes.
    pub async fn search(&self, path: &[&str], filters: &[(&str, String)], most: usize) -> Result<Vec<Value>, Error> {
        let mut items = Vec::new();
        let gather = |more: Vec<Value>, _: &Value| {
            items.extend(more);
            ControlFlow::Continue(())
        };
        self.walk(path, filters, most, gather).await?;
        Ok(items)
    }

    /// As [`Self::search`], where `visit` is given each page's items and its other members, until it has had enough.
    pub async fn walk(
        &self,
        path: &[&str],
        filters: &[(&str, String)],
        mut most: usize,
        mut visit: impl FnMut(Vec<Value>, &Value) -> ControlFlow<()>,
    ) -> Result<(), Error> {
        let (mut cursor, mut limit) = (None::<String>, Some(PAGE_SIZE.min(most)));
        while most > 0 {
            let mut query = filters.to_vec();
            query.extend(limit.map(|limit| ("limit", limit.to_string())));
            query.extend(cursor.clone().map(|cursor| ("cursor", cursor)));
            let mut page = match self.call(Call { query: &query, ..Call::new(Method::GET, path) }).await {
                Err(error) if error.is(StatusCode::BAD_REQUEST) && limit.take().is_some() => continue,
                page => page?,
            };
            let items = page.get_mut("items").and_then(Value::as_array_mut).map(std::mem::take);
            let mut items = items.ok_or_else(|| self.server.strange())?;
            items.truncate(most);
            most -= items.len();
            match (visit(items, &page), page["next"].as_str()) {
                (ControlFlow::Break(()), _) | (_, None) => break,
                (_, next) if next == cursor.as_deref() => return Err(self.server.strange()),
                (_, next) => cursor = next.map(str::to_owned),
            }
        }
        Ok(())
    }

    pub async fn issuer(&self) -> Result<String, Error> {
        self.get(&["admin", "cluster"]).await?["issuer"]
            .as_str()
            .map(str::to_owned)
            .ok_or_else(|| self.server.strange())
    }

    pub async fn download(&self, path: &[&str]) -> Result<Response, Error> {
        self.open(&Call { streamed: true, ..Call::new(Method::GET, path) }).await
    }

    pub fn server(&self) -> &Server {
        &self.server
    }

    /// `None` if a token was given instead.
    pub fn saved_session(&self) -> Option<&SavedSession> {
        match &self.credential {
            Credential::Given(_) => None,
            Credential::Saved(session) => Some(session),
        }
    }

    pub async fn call(&self, call: Call<'_>) -> Result<Value, Error> {
        self.server.read(&call, self.open(&call).await?).await
    }

    async fn open(&self, call: &Call<'_>) -> Result<Response, Error> {
        let session = match &self.credential {
            Credential::Given(token) => return self.server.open(call, Some(token)).await,
            Credential::Saved(session) => session,
        };
        let token = session.token(&self.server).await?;
        match self.server.open(call, Some(&token)).await {
            Err(refusal) if refusal.is(StatusCode::UNAUTHORIZED) => {
                // Another command may have renewed the session since its token was read.
                let latest = session.token(&self.server).await?;
                if latest.expose() == token.expose() {
                    return Err(Error::SessionRefused(Box::new(refusal)));
                }
                self.server.open(call, Some(&latest)).await
            }
            outcome => outcome,
        }
    }
}
