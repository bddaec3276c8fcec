//! One node's public API, as one client sees it.
//!
//! The calls that most stories need are typed; [`Endpoint::request`] makes any other. Nothing here retries.

use std::net::SocketAddr;

use reqwest::Method;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::http::{self, Request};

/// Cheap to clone, and good across restarts of its node.
#[derive(Debug, Clone)]
pub struct Endpoint {
    http: reqwest::Client,
    address: SocketAddr,
    client: Credentials,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Credentials {
    #[serde(rename = "client_id")]
    pub id: String,
    #[serde(rename = "client_secret")]
    pub secret: String,
}

/// One generation of a session.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Tokens {
    pub session_id: String,
    pub access_token: String,
    pub refresh_token: String,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Failure {
    /// A definite no, with the problem's `code` or the OAuth `error`.
    Refused(String),
    /// A 503. A write may or may not have happened.
    Unavailable,
    /// The connection failed or timed out. A write may or may not have happened.
    NoAnswer(String),
    /// A reply that the API never gives, such as a 500.
    Unexpected(String),
}

/// The outcome of a call that was refused with `code`, to compare with.
pub fn refused<T>(code: &str) -> Result<T, Failure> {
    Err(Failure::Refused(code.to_owned()))
}

/// `checks.raft` of `/health`. An index that does not exist yet is 0.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct RaftStatus {
    pub role: String,
    pub leader: Option<String>,
    pub term: u64,
    pub applied: u64,
    pub snapshot: u64,
    pub purged: u64,
}

impl Credentials {
    /// The client that a started cluster has, and that its nodes' typed calls act as. It may use every grant and
    /// open sessions, with the scopes `read` and `write` and the audiences `api` and `billing`.
    pub fn app() -> Self {
        Self { id: "app".to_owned(), secret: "secret-of-the-app-client-7f3a9c".to_owned() }
    }
}

impl Endpoint {
    pub fn new(address: SocketAddr) -> Self {
        Self { http: http::client(), address, client: Credentials::app() }
    }

    /// The same node, as another client.
    pub fn acting_as(&self, client: &Credentials) -> Self {
        Self { client: client.clone(), ..self.clone() }
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// A request with no credentials.
    pub fn request(&self, method: Method, path: &str) -> Request {
        Request(self.http.request(method, self.url(path)))
    }

    pub fn get(&self, path: &str) -> Request {
        self.request(Method::GET, path)
    }

    pub fn post(&self, path: &str) -> Request {
        self.request(Method::POST, path)
    }

    pub fn patch(&self, path: &str) -> Request {
        self.request(Method::PATCH, path)
    }

    pub fn delete(&self, path: &str) -> Request {
        self.request(Method::DELETE, path)
    }

    /// Opens a session where that is expected to work.
    pub async fn open_session(&self, subject: &str) -> Tokens {
        self.try_open_session(json!({ "subject": subject })).await.expect("open a session")
    }

    pub async fn try_open_session(&self, request: Value) -> Result<Tokens, Failure> {
        let reply = self.post("/v1/sessions").basic(&self.client).json(request).outcome(201).await?;
        Ok(serde_json::from_value(reply).expect("a session's tokens"))
    }

    pub async fn session(&self, tokens: &Tokens) -> Result<Value, Failure> {
        self.get(&format!("/v1/sessions/{}", tokens.session_id)).basic(&self.client).outcome(200).await
    }

    pub async fn refresh(&self, tokens: &Tokens) -> Result<Tokens, Failure> {
        successor(tokens, self.refresh_request(tokens)).await
    }

    pub async fn refresh_with_key(&self, tokens: &Tokens, idempotency_key: &str) -> Result<Tokens, Failure> {
        successor(tokens, self.refresh_request(tokens).header("idempotency-key", idempotency_key)).await
    }

    pub async fn revoke_session(&self, tokens: &Tokens) -> Result<(), Failure> {
        self.delete(&format!("/v1/sessions/{}", tokens.session_id)).basic(&self.client).outcome(204).await.map(drop)
    }

    /// RFC 7009.
    pub async fn revoke(&self, token: &str) -> Result<(), Failure> {
        self.oauth("revoke", &[("token", token)]).outcome(200).await.map(drop)
    }

    /// RFC 7662.
    pub async fn introspect(&self, token: &str) -> Result<Value, Failure> {
        self.oauth("introspect", &[("token", token)]).outcome(200).await
    }

    /// An access token from the client-credentials grant.
    pub async fn client_token(&self) -> Result<String, Failure> {
        let reply = self.oauth("token", &[("grant_type", "client_credentials")]).outcome(200).await?;
        Ok(string(&reply, "access_token"))
    }

    pub async fn service_token(&self, target: &str) -> Result<String, Failure> {
        let request = self.post("/v1/service-tokens").basic(&self.client).json(json!({ "target_service": target }));
        Ok(string(&request.outcome(200).await?, "access_token"))
    }

    /// The token's claims, if it is valid.
    pub async fn validate(&self, token: &str) -> Result<Value, Failure> {
        self.validate_with(json!({ "token": token })).await
    }

    pub async fn validate_with(&self, request: Value) -> Result<Value, Failure> {
        let mut reply = self.post("/v1/validate").json(request).outcome(200).await?;
        assert_eq!(reply["valid"], true, "a 200 from /v1/validate means valid");
        Ok(reply["claims"].take())
    }

    /// A form posted by the client to `/oauth/{route}`.
    pub fn oauth(&self, route: &str, fields: &[(&str, &str)]) -> Request {
        self.post(&format!("/oauth/{route}")).basic(&self.client).form(fields)
    }

    /// Logs in as the first operator, and gives the session token.
    pub async fn log_in(&self, password: &str) -> Result<String, Failure> {
        let request = self.post("/v1/admin/login").json(json!({ "username": "admin", "password": password }));
        Ok(string(&request.outcome(200).await?, "session_token"))
    }

    /// Registers a client that may use every grant and open sessions. The members of `changes` are added or replaced.
    pub async fn create_client(&self, operator: &str, id: &str, changes: Value) -> Credentials {
        let mut client = json!({
            "name": id,
            "client_id": id,
            "grant_types": ["client_credentials", "refresh_token"],
            "permissions": ["sessions"],
        });
        for (member, value) in changes.as_object().expect("a JSON object") {
            client[member] = value.clone();
        }
        let request = self.post("/v1/tenants/default/clients").bearer(operator).json(client);
        serde_json::from_value(request.send().await.expect(201)).expect("a client's credentials")
    }

    /// Registers [`Credentials::app`].
    pub async fn register_app(&self, operator: &str) {
        let Credentials { id, secret } = Credentials::app();
        let app = json!({ "client_secret": secret, "scopes": ["read", "write"], "audiences": ["api", "billing"] });
        self.create_client(operator, &id, app).await;
    }

    pub async fn jwks(&self) -> Value {
        self.get("/.well-known/jwks.json").send().await.expect(200)
    }

    pub async fn is_ready(&self) -> bool {
        self.get("/readyz").try_send().await.is_ok_and(|reply| reply.status == 200)
    }

    /// `None` if the node does not answer.
    pub async fn raft(&self) -> Option<RaftStatus> {
        let reply = self.get("/health").try_send().await.ok()?;
        let status = RaftStatus::deserialize(&reply.json["checks"]["raft"]);
        Some(status.unwrap_or_else(|error| panic!("{error} in {}", reply.text)))
    }

    fn refresh_request(&self, tokens: &Tokens) -> Request {
        self.oauth("token", &[("grant_type", "refresh_token"), ("refresh_token", &tokens.refresh_token)])
    }
}

async fn successor(spent: &Tokens, request: Request) -> Result<Tokens, Failure> {
    let reply = request.outcome(200).await?;
    Ok(Tokens {
        session_id: spent.session_id.clone(),
        access_token: string(&reply, "access_token"),
        refresh_token: string(&reply, "refresh_token"),
    })
}

fn string(reply: &Value, member: &str) -> String {
    reply[member].as_str().unwrap_or_else(|| panic!("no {member} in {reply}")).to_owned()
}
