//! The admin API as one operator sees it on one node, for the stories about keys, operators and the audit trail.

use std::time::SystemTime;

use quorate_harness::{Endpoint, Reply, Request, jwt};
use serde_json::{Value, json};

use crate::Deployment;

/// The password of every operator that [`Operator::hire`] creates.
pub const STAFF_PASSWORD: &str = "password-of-a-colleague-93ab";

pub const CLIENTS: &str = "/v1/tenants/default/clients";

/// Paths are relative to `/v1/admin/`.
#[derive(Clone)]
pub struct Operator {
    node: Endpoint,
    pub token: String,
    /// Empty unless the token is from [`Operator::log_in`] or [`Operator::renewed`].
    pub digest: String,
}

impl Operator {
    /// The `super` that every cluster has, on the first node.
    pub async fn admin(cluster: &impl Deployment) -> Self {
        Self::with_token(cluster.first_server(), cluster.operator_token().await)
    }

    pub fn with_token(node: &Endpoint, token: &str) -> Self {
        Self { node: node.clone(), token: token.to_owned(), digest: String::new() }
    }

    pub async fn log_in(node: &Endpoint, username: &str, password: &str) -> Self {
        Self::of_session(node, &login(node, username, password).send().await.expect(200))
    }

    /// The same credential, presented to another node.
    pub fn on(&self, node: &Endpoint) -> Self {
        Self { node: node.clone(), ..self.clone() }
    }

    /// Creates a `staff` operator and logs it in.
    pub async fn hire(&self, username: &str) -> Self {
        self.post_json("operators", json!({ "username": username, "password": STAFF_PASSWORD })).await.expect(201);
        Self::log_in(&self.node, username, STAFF_PASSWORD).await
    }

    pub async fn renew(&self, digest: &str) -> Reply {
        self.post_json("refresh", json!({ "revival_digest": digest })).await
    }

    pub async fn renewed(&self) -> Self {
        Self::of_session(&self.node, &self.renew(&self.digest).await.expect(200))
    }

    /// Makes an API token, and gives its holder and its description.
    pub async fn automate(&self, request: Value) -> (Self, Value) {
        let made = self.post_json("api-tokens", request).await.expect(201);
        (Self::with_token(&self.node, text(&made["token"])), made)
    }

    /// Whether the credential is accepted.
    pub async fn is_admitted(&self) -> bool {
        let reply = self.get("keys").await;
        assert!(matches!(reply.status, 200 | 401), "the reply was: {}", reply.text);
        reply.status == 200
    }

    pub async fn rotate(&self) -> Value {
        self.post("keys/rotate").await.expect(201)
    }

    pub async fn key(&self, kid: &str) -> Value {
        self.get(&format!("keys/{kid}")).await.expect(200)
    }

    pub async fn kids(&self, alg: &str, state: &str) -> Vec<String> {
        let keys = self.list("keys?limit=1000").await;
        let wanted = keys.iter().filter(|key| key["alg"] == alg && key["state"] == state);
        wanted.map(|key| text(&key["kid"]).to_owned()).collect()
    }

    /// The audit events that `filter`, a query string, selects.
    pub async fn events(&self, filter: &str) -> Vec<Value> {
        self.list(&format!("audit?limit=1000&{filter}")).await
    }

    pub async fn list(&self, path: &str) -> Vec<Value> {
        self.get(path).await.expect(200)["items"].as_array().expect("a list").clone()
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.node.get(&format!("/v1/admin/{path}")).bearer(&self.token).send().await
    }

    pub async fn post(&self, path: &str) -> Reply {
        self.node.post(&format!("/v1/admin/{path}")).bearer(&self.token).send().await
    }

    pub async fn post_json(&self, path: &str, body: Value) -> Reply {
        self.node.post(&format!("/v1/admin/{path}")).bearer(&self.token).json(body).send().await
    }

    pub async fn delete(&self, path: &str) -> Reply {
        self.node.delete(&format!("/v1/admin/{path}")).bearer(&self.token).send().await
    }

    fn of_session(node: &Endpoint, session: &Value) -> Self {
        let digest = text(&session["revival_digest"]).to_owned();
        Self { digest, ..Self::with_token(node, text(&session["session_token"])) }
    }
}

pub fn login(node: &Endpoint, username: &str, password: &str) -> Request {
    node.post("/v1/admin/login").json(json!({ "username": username, "password": password }))
}

/// The key that signed `token`.
pub fn kid(token: &str) -> String {
    text(&jwt::header(token)["kid"]).to_owned()
}

/// One member of each item.
pub fn column<'a>(items: &'a [Value], member: &str) -> Vec<&'a str> {
    items.iter().map(|item| text(&item[member])).collect()
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    let Some(text) = value.as_str() else { panic!("{value} is not a string") };
    text
}

#[track_caller]
pub fn time(value: &Value) -> SystemTime {
    humantime::parse_rfc3339(text(value)).expect("an RFC 3339 time")
}
