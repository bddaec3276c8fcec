//! A cluster that serves every dialect, and a caller of HEX IAM's.

use quorate_harness::{Method, Reply, Request};
use serde_json::{Value, json};

use crate::openid::{PASSWORD, Site, text};
use crate::{Deployment, Launch};

pub async fn site<L: Launch>(blueprint: L) -> Site<L::Deployment> {
    Site::start(blueprint.flag("--compat", "hivematrix,tenjin,hexiam").with_onboarding()).await
}

/// A caller of HEX IAM's routes. Paths are relative to `/api/v1`.
pub struct Hex<'s> {
    pub site: &'s Site,
    pub token: String,
}

impl<'s> Hex<'s> {
    /// Signs in the user whose address is `NAME@example.test`.
    pub async fn sign_in(site: &'s Site, tenant: &str, name: &str) -> Self {
        let data = enveloped(Self::login(site, tenant, name, PASSWORD).await, 200);
        Self { site, token: text(&data["access_token"]).to_owned() }
    }

    pub async fn login(site: &Site, tenant: &str, name: &str, password: &str) -> Reply {
        let request = site.next_node().post("/api/v1/authenticate/token").header("X-TENANT-ID", tenant);
        request.json(json!({ "email": format!("{name}@example.test"), "password": password })).send().await
    }

    pub fn request(&self, method: Method, path: &str) -> Request {
        self.site.next_node().request(method, &format!("/api/v1{path}")).bearer(&self.token)
    }

    pub async fn call(&self, method: Method, path: &str) -> Reply {
        self.request(method, path).send().await
    }

    pub async fn send(&self, method: Method, path: &str, body: Value) -> Reply {
        self.request(method, path).json(body).send().await
    }

    pub async fn ask(&self, question: Value) -> Reply {
        self.send(Method::POST, "/authorize/authorize", question).await
    }
}

/// Asserts HEX IAM's envelope of a success, and gives its `data`.
#[track_caller]
pub fn enveloped(reply: Reply, status: u16) -> Value {
    let body = reply.expect(status);
    assert_eq!(body["success"], true, "{body}");
    assert!(text(&body["timestamp"]).ends_with("+00:00"), "{body}");
    body["data"].clone()
}

/// Asserts HEX IAM's envelope of an error, and gives its `error`.
#[track_caller]
pub fn hex_error(reply: Reply, status: u16, code: &str) -> Value {
    let body = reply.expect(status);
    assert_eq!((&body["success"], &body["error"]["code"]), (&json!(false), &json!(code)), "{body}");
    assert!(["message", "path", "method"].iter().all(|member| body["error"][member].is_string()), "{body}");
    assert!(body["timestamp"].is_string(), "{body}");
    body["error"].clone()
}

/// Asserts that `object` has each of these members, which are separated by spaces.
#[track_caller]
pub fn assert_has(object: &Value, members: &str) {
    let missing: Vec<_> = members.split(' ').filter(|member| object.get(member).is_none()).collect();
    assert!(missing.is_empty(), "no {missing:?} in {object}");
}

/// The admin `root` of the tenant `acme`, which also has the user `ada`.
pub async fn root(site: &Site<impl Deployment + 'static>) -> Hex<'_> {
    site.tenant("acme").await.user("root", json!({ "roles": ["admin"] })).await;
    Hex::sign_in(site, "acme", "root").await
}
