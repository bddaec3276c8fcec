//! Authenticating a client by a JWT (RFC 7523 §2.2): one that it has signed itself, or that an outside issuer has given
//! its workload.
//!
//! That may take an outbound call and a write, so it comes before a use case, and turns the credentials into ones that
//! say what was proved. The use case then checks, on the state that it acts on, that the client still trusts that.

mod workload;

use std::borrow::Cow;
use std::sync::Arc;

use quorate_domain::Timestamp;
use quorate_domain::model::{Client, KeySet, Occasion, Workload};
use quorate_raft::Consistency;
use serde_json::Value;

use super::Limits;
use super::client_auth::ClientAuth;
use super::credentials::{ClientCredentials, Proven};
use crate::base::claims::{seconds, strings};
use crate::base::jws::Jws;
use crate::base::{Call, Error};
use crate::infra::{Activity, AuditEvent, Documents, Limit, Outbound, Publisher, Redirects};
use crate::settings::Settings;
use crate::state::{SingleUse, Store};

pub(super) use self::workload::check_subject;

const MAX_BYTES: usize = 16 << 10;
const MAX_JTI_BYTES: usize = 256;
/// How far the signer's clock may be from ours.
const LEEWAY_S: u64 = 30;
/// A spent assertion is remembered until it expires.
const LONGEST_LIFE_S: u64 = 3600;
/// Libraries name the issuer, the token endpoint, or the endpoint that they call.
const ENDPOINTS: [&str; 7] = [
    "/",
    "/oauth/token",
    "/api/v1/oidc/token",
    "/oauth/par",
    "/oauth/device_authorization",
    "/oauth/revoke",
    "/oauth/introspect",
];

/// Checks clients' assertions.
#[derive(Clone)]
pub(crate) struct Assertions {
    store: Store,
    client_auth: ClientAuth,
    limits: Limits,
    activity: Activity,
    of_clients: Arc<Documents>,
    of_strangers: Arc<Documents>,
}

impl Assertions {
    pub fn new(
        store: &Store,
        client_auth: &ClientAuth,
        limits: &Limits,
        activity: &Activity,
        outbound: &Arc<Outbound>,
    ) -> Self {
        let documents = |publisher| Arc::new(Documents::new(outbound, store.clock(), publisher));
        Self {
            store: store.clone(),
            client_auth: client_auth.clone(),
            limits: limits.clone(),
            activity: activity.clone(),
            of_clients: documents(Publisher::Client),
            of_strangers: documents(Publisher::Stranger),
        }
    }

    /// Credentials of any other kind come back as they are.
    pub async fn check<'a>(
        &self,
        call: &Call,
        credentials: &'a ClientCredentials,
    ) -> Result<Cow<'a, ClientCredentials>, Error> {
        self.check_for(Occasion::Other, call, credentials).await
    }

    /// The same, for a request that a quota must not keep from ending a session.
    pub async fn check_for<'a>(
        &self,
        occasion: Occasion,
        call: &Call,
        credentials: &'a ClientCredentials,
    ) -> Result<Cow<'a, ClientCredentials>, Error> {
        match credentials.assertion() {
            // Boxed, so that clients with secrets do not carry the room for its outbound calls.
            Some(assertion) => Box::pin(self.prove(occasion, call, credentials, assertion)).await.map(Cow::Owned),
            None => Ok(Cow::Borrowed(credentials)),
        }
    }

    async fn prove(
        &self,
        occasion: Occasion,
        call: &Call,
        credentials: &ClientCredentials,
        assertion: &str,
    ) -> Result<ClientCredentials, Error> {
        let jws = Some(assertion).filter(|text| text.len() <= MAX_BYTES).and_then(Jws::parse);
        let jws = jws.ok_or(Error::InvalidAssertion("it is not a JWT of at most 16 KiB"))?;
        demand(jws.needs_public_key(), "it must be signed with a private key")?;
        let client = self.store.read(Consistency::Default, |reader| {
            reader.view.client(&credentials.id).cloned().ok_or(Error::InvalidClient)
        });
        let client = client.await?;
        let now_s = self.store.now_ms() / 1000;
        let expires_s = seconds(&jws.claims["exp"]).map(|exp| exp.saturating_add(LEEWAY_S)).filter(|it| now_s < *it);
        let expires_s = expires_s.ok_or(Error::InvalidAssertion("it has expired, or has no exp"))?;
        let has_begun = |claim: &str| seconds(&jws.claims[claim]).is_none_or(|at| at <= now_s + LEEWAY_S);
        demand(has_begun("nbf") && has_begun("iat"), "it is not valid yet")?;

        let Some(keys) = client.keys.as_ref().filter(|_| jws.claims["iss"] == client.public_id()) else {
            let rule = self.match_workload(call, &client, &jws).await?;
            return Ok(credentials.clone().proven(&client, Proven::Workload(rule.clone())));
        };
        // RFC 7523 §3
        demand(jws.claims["sub"] == client.public_id(), "its sub must be the client's id")?;
        // One that names another server too could be brought here by that server.
        let mut audiences = strings(&jws.claims["aud"]).peekable();
        let is_for_us = audiences.peek().is_some() && audiences.all(|name| is_ours(self.store.settings(), name));
        demand(is_for_us, "its aud must be this issuer, and nothing else")?;
        demand(expires_s <= now_s + LONGEST_LIFE_S + 2 * LEEWAY_S, "its exp must be within an hour")?;
        let jti = jws.claims["jti"].as_str().filter(|jti| (1..=MAX_JTI_BYTES).contains(&jti.len()));
        let jti = jti.ok_or(Error::InvalidAssertion("it must have a jti of up to 256 bytes"))?;
        demand(self.is_signed(call, &client, keys, &jws).await?, "it is not signed by one of the client's keys")?;

        let credentials = credentials.clone().proven(&client, Proven::Keys(keys.clone()));
        // By the id that it goes by, which is all that the assertion says of whom it is from.
        let once =
            SingleUse { name: ["assertion", client.public_id(), jti], expires_at: Timestamp::from_seconds(expires_s) };
        // Strangers can make any number of untried clients, so those share one allowance, which no one address can use up.
        let owner = if client.is_untried() {
            self.limits.limit_address(call, Limit::Callback).await?;
            format!("strangers in {}", client.tenant)
        } else {
            client.id.clone()
        };
        // Nor does any client of theirs go ahead of others.
        let occasion = if client.registration.is_some() { occasion.min(Occasion::PossibleEnding) } else { occasion };
        let spent = self.store.spend(call, &once, &owner, occasion, |reader| {
            Ok(self.client_auth.identify(reader, &credentials)?.caller())
        });
        demand(spent.await?, "it has been used before")?;
        Ok(credentials)
    }

    /// Such a token is shown again and again until its platform replaces it, so it is not spent.
    async fn match_workload<'a>(&self, call: &Call, client: &'a Client, jws: &Jws<'_>) -> Result<&'a Workload, Error> {
        let mut refusal =
            "its iss is not the client's id, and no workload of the client has its issuer, subject and claims";
        for rule in client.workloads.iter().filter(|rule| workload::describes(rule, &jws.claims)) {
            let is_wanted = |name: &str| match rule.audience.as_str() {
                "" => is_ours(self.store.settings(), name),
                wanted => name == wanted,
            };
            if !strings(&jws.claims["aud"]).any(is_wanted) {
                refusal = "its aud lacks this issuer, or the audience that the workload names instead";
            } else if self.is_signed(call, client, &self.keys_of(call, client, rule).await?, jws).await? {
                let (actor, subject) = (format!("client:{}", client.id), jws.claims["sub"].as_str().map(str::to_owned));
                let (target, outcome) = (Some(rule.issuer.clone()), "ok".to_owned());
                let event = AuditEvent { actor, subject, target, outcome, ..AuditEvent::default() };
                self.activity.record(call, &client.tenant, "workload", event);
                return Ok(rule);
            } else {
                refusal = "it is not signed by one of its issuer's keys";
            }
        }
        Err(Error::InvalidAssertion(refusal))
    }

    async fn keys_of(&self, call: &Call, client: &Client, rule: &Workload) -> Result<KeySet, Error> {
        if let Some(keys) = &rule.keys {
            return Ok(keys.clone());
        }
        let url = format!("{}/.well-known/openid-configuration", rule.issuer.trim_end_matches('/'));
        let metadata = self.of_clients.get(call, &client.tenant, &url, Redirects::Anywhere).await?;
        // OpenID Connect Discovery §4.3
        let jwks_uri = metadata["jwks_uri"].as_str().filter(|_| metadata["issuer"] == rule.issuer);
        let unusable = Error::Upstream("the workload's issuer has no discovery document that names it and its keys");
        Ok(KeySet { jwks_uri: jwks_uri.ok_or(unusable)?.to_owned(), ..KeySet::default() })
    }

    async fn is_signed(&self, call: &Call, client: &Client, keys: &KeySet, jws: &Jws<'_>) -> Result<bool, Error> {
        let signs = |keys: &[Value]| jws.is_by_one_of(keys.iter());
        if keys.jwks_uri.is_empty() {
            let set: Value = serde_json::from_str(&keys.jwks_json).unwrap_or_default();
            return Ok(set["keys"].as_array().is_some_and(|keys| signs(keys)));
        }
        let documents = if client.registration.is_some() { &self.of_strangers } else { &self.of_clients };
        documents.keys_satisfy(call, &client.tenant, &keys.jwks_uri, signs).await
    }
}

fn is_ours(settings: &Settings, audience: &str) -> bool {
    let path = audience.strip_prefix(settings.issuer.trim_end_matches('/'));
    path.is_some_and(|path| path.is_empty() || ENDPOINTS.contains(&path))
}

fn demand(holds: bool, problem: &'static str) -> Result<(), Error> {
    holds.then_some(()).ok_or(Error::InvalidAssertion(problem))
}
