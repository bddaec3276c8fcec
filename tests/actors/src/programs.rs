//! Devices that wait for a person, services that call onward, and the API keys of scripts.

use quorate_harness::{Credentials, Endpoint, Failure, Request};
use serde_json::{Value, json};

use crate::openid::{App, Browser, EXCHANGE, Page, TYPE, text, with};
use crate::tenant::Tenant;

pub const DEVICE: &str = "urn:ietf:params:oauth:grant-type:device_code";

/// What makes a public client a command line that signs in by the device flow.
pub fn command_line() -> Value {
    json!({
        "name": "Acme CLI", "grant_types": [DEVICE, "refresh_token"], "redirect_uris": [], "audiences": ["acme-api"],
        "scopes": ["openid", "email", "deploy"],
    })
}

pub struct Device<'a> {
    app: &'a App<'a>,
    /// The reply that started it.
    pub started: Value,
}

impl<'a> Device<'a> {
    pub async fn start(app: &'a App<'a>, form: Value) -> Self {
        let request = app.post("/oauth/device_authorization", form).header("user-agent", "acme-cli/1.0");
        Self { app, started: request.send().await.expect(200) }
    }

    pub fn link(&self) -> &str {
        text(&self.started["verification_uri_complete"])
    }

    pub fn polling(&self) -> Request {
        self.app.post("/oauth/token", json!({ "grant_type": DEVICE, "device_code": self.started["device_code"] }))
    }

    pub async fn poll(&self) -> Result<Value, Failure> {
        self.polling().outcome(200).await
    }

    /// Follows its link in a browser that is signed in, and answers `allow` or `deny`.
    pub async fn decide(&self, browser: &Browser<'_>, decision: &str) -> Page {
        browser.submit(&browser.open(self.link()).await, &[("decision", decision)]).await
    }
}

/// What lets a client trade tokens for these audiences.
pub fn delegating(audiences: &[&str]) -> Value {
    json!({
        "grant_types": [EXCHANGE, "client_credentials"], "permissions": ["delegate"], "audiences": audiences,
        "scopes": ["read", "write", "admin"],
    })
}

pub fn delegation(node: &Endpoint, client: &Credentials, token: &str, changes: Value) -> Request {
    let usual =
        json!({ "grant_type": EXCHANGE, "subject_token": token, "subject_token_type": format!("{TYPE}:access_token") });
    let form = with(usual, changes);
    let fields: Vec<_> = form.as_object().unwrap().iter().map(|(name, value)| (name.as_str(), text(value))).collect();
    node.acting_as(client).oauth("token", &fields)
}

/// The token for the client's first audience, where that is expected to work.
pub async fn delegate(node: &Endpoint, client: &Credentials, token: &str) -> String {
    text(&delegation(node, client, token, json!({})).send().await.expect(200)["access_token"]).to_owned()
}

pub struct ApiKey {
    pub id: String,
    pub key: String,
}

impl ApiKey {
    pub fn of(reply: &Value) -> Self {
        Self { id: text(&reply["id"]).to_owned(), key: text(&reply["key"]).to_owned() }
    }
}

impl Tenant<'_> {
    pub async fn add_api_key(self, fields: Value) -> ApiKey {
        ApiKey::of(&self.post("/api-keys", with(json!({ "name": "A script" }), fields)).await.expect(201))
    }

    pub async fn revoke_api_key(self, key: &ApiKey) {
        self.delete(&format!("/api-keys/{}", key.id)).await.expect(204);
    }
}
