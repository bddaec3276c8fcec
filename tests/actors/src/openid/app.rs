//! A relying party: the URLs that it sends a browser to, and its calls to the token route.
//!
//! Parameters are JSON objects that change the usual ones, as in [`with`].

use quorate_harness::{Credentials, Failure, ISSUER, Reply, Request, jwt};
use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

use super::{Page, Site, digest, text, with};

/// Where browsers are sent back to. Nothing is ever sent to either.
pub const CALLBACK: &str = "https://app.test/callback";
pub const SIGNED_OUT: &str = "https://app.test/signed-out";

pub const STATE: &str = "a state & more=?/+é";
pub const VERIFIER: &str = "the-verifier-which-needs-43-characters-or-more";
pub const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";

/// What the name of each type of token starts with.
pub const TYPE: &str = "urn:ietf:params:oauth:token-type";

pub struct App<'s> {
    site: &'s Site,
    id: String,
    secret: Option<String>,
}

/// What a code is traded for.
#[derive(Debug, Deserialize)]
pub struct TokenReply {
    pub access_token: String,
    pub refresh_token: String,
    pub id_token: String,
}

impl<'s> App<'s> {
    pub fn new(site: &'s Site, id: &str, secret: Option<&str>) -> Self {
        Self { site, id: id.to_owned(), secret: secret.map(str::to_owned) }
    }

    pub fn credentials(&self) -> Credentials {
        Credentials { id: self.id.clone(), secret: self.secret.clone().expect("a confidential client") }
    }

    /// An authorization request with PKCE.
    pub fn authorize(&self, changes: Value) -> String {
        url("/oauth/authorize", &self.request(changes))
    }

    /// The same, to push.
    pub fn pushing(&self, changes: Value) -> Request {
        self.post("/oauth/par", self.request(changes))
    }

    /// Pushes it where that is expected to work, and gives the URL for the browser.
    pub async fn pushed(&self, changes: Value) -> String {
        self.opening(text(&self.pushing(changes).send().await.expect(201)["request_uri"]))
    }

    pub fn opening(&self, request_uri: &str) -> String {
        url("/oauth/authorize", &json!({ "client_id": self.id, "request_uri": request_uri }))
    }

    fn request(&self, changes: Value) -> Value {
        let usual = json!({
            "response_type": "code", "client_id": self.id, "redirect_uri": CALLBACK, "scope": "openid profile email",
            "state": STATE, "code_challenge": digest(VERIFIER, 32), "code_challenge_method": "S256",
        });
        with(usual, changes)
    }

    /// A sign-out request that leads to [`SIGNED_OUT`].
    pub fn logout(&self, changes: Value) -> String {
        let usual = json!({ "client_id": self.id, "post_logout_redirect_uri": SIGNED_OUT, "state": STATE });
        url("/oauth/logout", &with(usual, changes))
    }

    /// Trades the code that the browser came back with, where that is expected to work.
    pub async fn redeem(&self, back: &Page) -> TokenReply {
        serde_json::from_value(self.redemption(&back.code(), json!({})).send().await.expect(200)).unwrap()
    }

    pub fn redemption(&self, code: &str, changes: Value) -> Request {
        let usual = json!({
            "grant_type": "authorization_code", "code": code, "redirect_uri": CALLBACK, "code_verifier": VERIFIER,
        });
        self.post("/oauth/token", with(usual, changes))
    }

    pub async fn refresh(&self, token: &str) -> Result<Value, Failure> {
        self.post("/oauth/token", json!({ "grant_type": "refresh_token", "refresh_token": token })).outcome(200).await
    }

    pub async fn exchange(&self, token: &str, changes: Value) -> Reply {
        let usual = json!({ "grant_type": EXCHANGE, "subject_token": token });
        self.post("/oauth/token", with(usual, changes)).send().await
    }

    /// The claims of the access token that a provider's `token` is expected to be traded for.
    pub async fn exchanged(&self, token: &str) -> Value {
        jwt::claims(text(&self.exchange(token, json!({})).await.expect(200)["access_token"]))
    }

    /// Asserts that a provider's `token` is not accepted in an exchange.
    pub async fn cannot_exchange(&self, token: &str, why: &str) {
        let reply = self.exchange(token, json!({})).await;
        assert_eq!((reply.status, &reply.json["error"]), (400, &json!("invalid_grant")), "{why}: {}", reply.text);
    }

    /// The verdict of each running node on an access token for this client. They must agree.
    pub async fn validate(&self, token: &str) -> Result<Value, Failure> {
        let mut verdicts = Vec::new();
        for node in self.site.servers() {
            verdicts.push(node.validate_with(json!({ "token": token, "audience": self.id })).await);
        }
        verdicts.dedup();
        assert_eq!(verdicts.len(), 1, "the nodes disagree: {verdicts:?}");
        verdicts.remove(0)
    }

    /// A form from this client to the next node.
    pub fn post(&self, path: &str, form: Value) -> Request {
        let request = self.site.next_node().post(path);
        match self.secret {
            Some(_) => request.basic(&self.credentials()).form(&pairs(&form)),
            None => request.form(&pairs(&with(form, json!({ "client_id": self.id })))),
        }
    }
}

impl TokenReply {
    /// The claims of the ID token.
    pub fn identity(&self) -> Value {
        jwt::claims(&self.id_token)
    }
}

fn url(path: &str, query: &Value) -> String {
    Url::parse_with_params(&format!("{ISSUER}{path}"), pairs(query)).unwrap().into()
}

fn pairs(object: &Value) -> Vec<(&str, &str)> {
    object.as_object().unwrap().iter().map(|(name, value)| (name.as_str(), text(value))).collect()
}
