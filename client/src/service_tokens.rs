//! This service's own credentials, and the tokens that it gets with them.

use std::sync::Arc;
use std::time::Duration;

use boot_time::Instant;
use quick_cache::sync::Cache;
use reqwest::header::{HeaderMap, HeaderValue};
use reqwest::{Method, RequestBuilder};
use serde::Deserialize;
use serde_json::json;
use tokio::sync::Mutex;

use crate::Error;
use crate::jwt::Jwt;
use crate::nodes::{Call, Nodes};
use crate::secret::Secret;

const MAX_TARGETS: usize = 1024;

/// A short-lived token with which this service proves itself to one other. Its `Debug` is redacted.
#[derive(Debug, Clone)]
pub struct ServiceToken(Arc<Held>);

#[derive(Debug)]
struct Held {
    token: Secret,
    client_id: String,
    tenant: String,
    target: Target,
    asked_at: Instant,
    lifetime: Duration,
}

#[derive(Debug, Clone)]
pub(crate) struct Credentials {
    pub id: String,
    /// Empty for a client that is known by its certificate.
    pub secret: Secret,
}

/// The client that a service token is for. `None` stands for a token from the client-credentials grant.
type Target = Option<String>;

pub(crate) struct ServiceTokens {
    nodes: Arc<Nodes>,
    pub credentials: Credentials,
    held: Cache<Target, ServiceToken>,
    /// So that requests which all need a token ask for one between them.
    fetching: Mutex<()>,
}

#[derive(Deserialize)]
struct Issued {
    access_token: Secret,
    expires_in: u64,
}

impl ServiceToken {
    /// The token, to send as a Bearer header.
    pub fn expose(&self) -> &str {
        self.0.token.expose()
    }

    /// `X-Service-Name` and `X-Service-Token`, for a request whose Bearer header is a user's.
    pub fn headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        if let (Ok(name), Ok(mut token)) = (self.0.client_id.parse(), HeaderValue::from_str(self.expose())) {
            token.set_sensitive(true);
            headers.insert("x-service-name", name);
            headers.insert("x-service-token", token);
        }
        headers
    }

    pub(crate) fn tenant(&self) -> &str {
        &self.0.tenant
    }

    fn is_usable(&self) -> bool {
        self.0.asked_at.elapsed() < self.0.lifetime
    }

    fn is_young(&self) -> bool {
        self.0.asked_at.elapsed() < self.0.lifetime / 4 * 3
    }
}

impl Credentials {
    /// RFC 6749 §2.3.1
    pub fn sign(&self, request: RequestBuilder) -> RequestBuilder {
        let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        request.basic_auth(encode(&self.id), Some(encode(self.secret.expose())))
    }
}

impl ServiceTokens {
    pub fn new(nodes: Arc<Nodes>, credentials: Credentials) -> Self {
        Self { nodes, credentials, held: Cache::new(MAX_TARGETS), fetching: Mutex::new(()) }
    }

    pub async fn get(&self, target: &str) -> Result<ServiceToken, Error> {
        self.held_or_new(Some(target.to_owned())).await
    }

    /// The token that names this service to the cluster.
    pub async fn own(&self) -> Result<ServiceToken, Error> {
        self.held_or_new(self.own_target()).await
    }

    /// The tenant that this service's client is of now.
    pub async fn tenant(&self) -> Result<String, Error> {
        Ok(self.fetch(self.own_target()).await?.tenant().to_owned())
    }

    /// Leaves alone a newer token that has already replaced it.
    pub fn forget(&self, token: &ServiceToken) {
        self.held.remove_if(&token.0.target, |held| Arc::ptr_eq(&held.0, &token.0));
    }

    /// A token for itself needs no grant and is good for nothing else, but not every id can name a service.
    fn own_target(&self) -> Target {
        let id = &self.credentials.id;
        let allowed = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-');
        (id.len() <= 50 && id.bytes().all(allowed)).then(|| id.clone())
    }

    async fn held_or_new(&self, target: Target) -> Result<ServiceToken, Error> {
        match self.held.get(&target).filter(ServiceToken::is_usable) {
            Some(held) if held.is_young() => Ok(held),
            // One caller renews it, while the others go on with the old one.
            Some(held) => match self.fetching.try_lock() {
                Ok(_turn) => match self.fetch(target).await {
                    Err(Error::Unavailable(_)) if held.is_usable() => Ok(held),
                    renewed => renewed,
                },
                Err(_) => Ok(held),
            },
            None => {
                let in_turn = async {
                    let _turn = self.fetching.lock().await;
                    match self.held.get(&target).filter(ServiceToken::is_usable) {
                        Some(held) => Ok(held),
                        None => self.fetch(target).await,
                    }
                };
                self.nodes.within_deadline(in_turn).await
            }
        }
    }

    async fn fetch(&self, target: Target) -> Result<ServiceToken, Error> {
        let asked_at = Instant::now();
        let route = if target.is_some() { "/v1/service-tokens" } else { "/oauth/token" };
        let reply = self.nodes.call(Call::new(Method::POST, route), |request| match &target {
            Some(target) => self.credentials.sign(request).json(&json!({ "target_service": target })),
            None => self.credentials.sign(request).form(&[("grant_type", "client_credentials")]),
        });
        let Issued { access_token, expires_in } = reply.await?.json()?;
        let claims = Jwt::parse(access_token.expose()).and_then(|jwt| jwt.unverified_claims());
        let claims = claims.map_err(|_| Error::Unavailable("a node's token was not understood".into()))?;
        let token = ServiceToken(Arc::new(Held {
            token: access_token,
            client_id: claims.client_id,
            tenant: claims.tenant_id,
            target: target.clone(),
            asked_at,
            // `exp` is counted from a time that was rounded down to the second.
            lifetime: Duration::from_secs(expires_in.saturating_sub(1)),
        }));
        self.held.insert(target, token.clone());
        Ok(token)
    }
}
