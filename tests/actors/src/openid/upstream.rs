//! An upstream OpenID provider, made of a [`Stub`] and the throwaway keys.

use std::cell::Cell;
use std::ops::Deref;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};
use url::Url;

use super::{App, Browser, Page, Stub, parameter, with};
use crate::clock::now;

/// Quorate's registration at the provider.
pub const UPSTREAM_CLIENT: &str = "quorate-there";
pub const UPSTREAM_SECRET: &str = "secret-at-the-provider-4be7";

const DISCOVERY: &str = "/.well-known/openid-configuration";
const RSA_PEM: &str = include_str!("../../../fixtures/keys/rsa.pkcs1.pem");
const RSA_JWK: &str = include_str!("../../../fixtures/keys/rsa.jwk.json");
const EC_PEM: &str = include_str!("../../../fixtures/keys/ec.pkcs8.pem");
const EC_JWK: &str = include_str!("../../../fixtures/keys/ec.jwk.json");

/// Dereferences to its [`Stub`]. It offers neither revocation nor an end-session endpoint until told to.
pub struct Upstream {
    stub: Stub,
    returns_iss: Cell<bool>,
}

/// What a provider says of the subject `up-NAME`, whose verified address is `NAME@example.test`.
pub fn person(name: &str, changes: Value) -> Value {
    let mut claims =
        json!({ "sub": format!("up-{name}"), "email": format!("{name}@example.test"), "email_verified": true });
    // Nulls are kept, so that they can remove a token's usual claims.
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    claims
}

impl Upstream {
    pub async fn start() -> Self {
        let upstream = Self { stub: Stub::start().await, returns_iss: Cell::new(true) };
        upstream.advertise(json!({}));
        upstream.serve("/jwks", json!({ "keys": [Self::rsa_key(), public(EC_JWK, "ec", "ES256")] }));
        upstream
    }

    /// The public JWK of [`Self::token`].
    pub fn rsa_key() -> Value {
        public(RSA_JWK, "rsa", "RS256")
    }

    /// Has browsers come back without the `iss` of RFC 9207.
    pub fn return_no_iss(&self) {
        self.returns_iss.set(false);
    }

    pub fn issuer(&self) -> String {
        self.url("")
    }

    /// The body that registers this provider with a tenant.
    pub fn registration(&self, id: &str) -> Value {
        json!({ "id": id, "issuer_url": self.issuer(), "client_id": UPSTREAM_CLIENT, "client_secret": UPSTREAM_SECRET })
    }

    pub fn metadata(&self) -> Value {
        json!({
            "issuer": self.issuer(), "authorization_endpoint": self.url("/authorize"), "jwks_uri": self.url("/jwks"),
            "token_endpoint": self.url("/token"), "userinfo_endpoint": self.url("/userinfo"),
        })
    }

    /// Changes the discovery document.
    pub fn advertise(&self, changes: Value) {
        self.serve(DISCOVERY, with(self.metadata(), changes));
    }

    /// How often the discovery document was fetched since this was last asked.
    pub fn take_discoveries(&self) -> usize {
        self.take_calls(DISCOVERY).len()
    }

    /// A good RS256 token for Quorate, but for `claims`.
    pub fn token(&self, claims: Value) -> String {
        self.sign(Algorithm::RS256, "rsa", &EncodingKey::from_rsa_der(&der(RSA_PEM)), claims)
    }

    pub fn es256_token(&self, kid: &str, claims: Value) -> String {
        self.sign(Algorithm::ES256, kid, &EncodingKey::from_ec_der(&der(EC_PEM)), claims)
    }

    pub fn hs256_token(&self, secret: &str, claims: Value) -> String {
        self.sign(Algorithm::HS256, "rsa", &EncodingKey::from_secret(secret.as_bytes()).unwrap(), claims)
    }

    /// Signs in the person whom `departure` sent here, and gives the URL that their browser returns to.
    pub fn approve(&self, departure: &Page, mut claims: Value) -> String {
        let nonce = parameter(&departure.leads_to(&self.url("/authorize")), "nonce");
        claims.as_object_mut().unwrap().entry("nonce").or_insert(json!(nonce));
        let tokens = json!({
            "access_token": "upstream-access", "refresh_token": "upstream-refresh", "token_type": "Bearer",
            "expires_in": 300, "id_token": self.token(claims),
        });
        self.serve("/token", tokens);
        self.send_back(departure, ("code", "upstream-code"))
    }

    /// The URL that returns the browser with this parameter.
    pub fn send_back(&self, departure: &Page, outcome: (&str, &str)) -> String {
        let request = departure.leads_to(&self.url("/authorize"));
        let [target, state] = ["redirect_uri", "state"].map(|name| parameter(&request, name).unwrap());
        let issuer = self.issuer();
        let iss = self.returns_iss.get().then_some(("iss", issuer.as_str()));
        Url::parse_with_params(&target, [outcome, ("state", &state)].into_iter().chain(iss)).unwrap().into()
    }

    /// Takes a browser from the app to this provider, which must be its tenant's only one, and back.
    pub async fn vouch(&self, browser: &Browser<'_>, app: &App<'_>, claims: Value) -> Page {
        let departure = browser.open(&app.authorize(json!({}))).await;
        browser.open(&self.approve(&departure, claims)).await
    }

    /// The same claims as [`Self::token`] has, under any header and signature.
    pub fn token_by(&self, header: Value, claims: Value, sign: impl FnOnce(&[u8]) -> Vec<u8>) -> String {
        let parts = [header, quorate_harness::jwt::claims(&self.token(claims))];
        let signed = parts.map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        format!("{signed}.{}", URL_SAFE_NO_PAD.encode(sign(signed.as_bytes())))
    }

    fn sign(&self, alg: Algorithm, kid: &str, key: &EncodingKey, claims: Value) -> String {
        let usual = json!({
            "iss": self.issuer(), "aud": UPSTREAM_CLIENT, "iat": now(), "auth_time": now(), "exp": now() + 300,
        });
        let mut header = Header::new(alg);
        header.kid = Some(kid.to_owned());
        jsonwebtoken::encode(&header, &with(usual, claims), key).unwrap()
    }
}

impl Deref for Upstream {
    type Target = Stub;

    fn deref(&self) -> &Stub {
        &self.stub
    }
}

fn public(jwk: &str, kid: &str, alg: &str) -> Value {
    let private = json!({ "d": null, "p": null, "q": null, "dp": null, "dq": null, "qi": null });
    with(with(serde_json::from_str(jwk).unwrap(), private), json!({ "kid": kid, "alg": alg, "use": "sig" }))
}

pub fn der(pem: &str) -> Vec<u8> {
    STANDARD.decode(pem.lines().filter(|line| !line.starts_with('-')).collect::<String>()).unwrap()
}
