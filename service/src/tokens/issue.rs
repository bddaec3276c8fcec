//! Making an access token (RFC 9068): choosing its audience and scope, and signing its claims.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::model::{Client, SessionDetails, SignedToken};
use quorate_domain::{ShareId, Timestamp, TokenId};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::fingerprint::Fingerprint;
use super::signer::Signer;
use crate::base::input::is_slug;
use crate::base::urls::respelled;
use crate::base::{Error, Secret, random};
use crate::state::Reader;
use crate::tenancy::{AuthenticatedClient, UserId};

/// The claim `token_type`, which no ID token has.
pub(crate) const ACCESS_TOKEN: &str = "access_token";

/// The reply to any request for a token (RFC 6749 §5.1).
#[derive(Debug, Serialize, ToSchema)]
pub struct Tokens {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session_id: Option<String>,
    pub access_token: Secret,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refresh_token: Option<Secret>,
    /// `Bearer`, or `DPoP` if the access token is bound to a key.
    pub token_type: &'static str,
    /// Seconds until the access token expires.
    pub expires_in: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id_token: Option<Secret>,
    /// For a token exchange.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issued_token_type: Option<&'static str>,
    /// What the tenant's backend had to add.
    #[serde(rename = "_additional", skip_serializing_if = "Option::is_none")]
    pub additional: Option<Value>,
    /// Seconds for which the refresh token can lie unused.
    #[serde(skip)]
    pub refresh_expires_in: u64,
    /// The access token's `sub` and `iat`.
    #[serde(skip)]
    pub subject: String,
    #[serde(skip)]
    pub issued_at_s: u64,
}

/// One audience or several (RFC 7519 §4.1.3).
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a string or a list of strings")]
pub enum Audience {
    One(String),
    Several(Vec<String>),
}

impl Audience {
    pub(super) fn of(names: &[String]) -> Self {
        match names {
            [one] => Self::One(one.clone()),
            several => Self::Several(several.to_vec()),
        }
    }

    pub(crate) fn names(&self) -> &[String] {
        match self {
            Self::One(name) => std::slice::from_ref(name),
            Self::Several(names) => names,
        }
    }
}

/// The audiences that were asked for, or by default the client's first, else its id.
pub(crate) fn choose_audience(
    reader: &Reader<'_>,
    client: &Client,
    requested: &[String],
) -> Result<Vec<String>, Error> {
    let usual = requested.is_empty().then(|| client.audiences.first().map_or(client.public_id(), String::as_str));
    let mut chosen = Vec::new();
    for asked in requested.iter().map(String::as_str).chain(usual) {
        let audience = spelled_as(asked, |name| reader.view.may_address(client, name));
        let audience = audience.ok_or_else(|| Error::InvalidAudience(asked.to_owned()))?;
        if !chosen.contains(&audience) {
            chosen.push(audience);
        }
    }
    Ok(chosen)
}

fn spelled_as(name: &str, is_known: impl Fn(&str) -> bool) -> Option<String> {
    if is_known(name) { Some(name.to_owned()) } else { respelled(name).filter(|other| is_known(other)) }
}

/// The session as one of its access tokens presents it, which may be for fewer audiences (RFC 8707 §2.2).
pub(crate) fn narrow_audience(mut details: SessionDetails, resources: &[String]) -> Result<SessionDetails, Error> {
    let granted = |resource: &String| {
        let name = spelled_as(resource, |name| details.audience.iter().any(|own| own == name));
        name.ok_or_else(|| Error::NotGranted(resource.clone()))
    };
    let resources = resources.iter().map(granted).collect::<Result<Vec<_>, _>>()?;
    details.audience.retain(|audience| resources.is_empty() || resources.contains(audience));
    Ok(details)
}

/// The scopes that were asked for, or by default all that are `granted` (RFC 6749 §3.3).
pub(crate) fn choose_scope(granted: &[String], requested: Option<&str>) -> Result<String, Error> {
    let Some(requested) = requested else { return Ok(granted.join(" ")) };
    let mut chosen = Vec::new();
    for scope in requested.split_ascii_whitespace() {
        if !granted.iter().any(|own| own == scope) {
            return Err(Error::InvalidScope(scope.to_owned()));
        }
        if !chosen.contains(&scope) {
            chosen.push(scope);
        }
    }
    Ok(chosen.join(" "))
}

/// An access token that has yet to be signed.
pub(crate) struct Draft<'a> {
    pub client: AuthenticatedClient<'a>,
    pub subject: &'a str,
    pub audience: &'a [String],
    pub scope: &'a str,
    pub jti: String,
    pub sid: Option<String>,
    /// What the tenant's backend calls the sign-in, or empty.
    pub backend_sid: &'a str,
    /// All that it rests on, but for its key's.
    pub shares: Vec<ShareId>,
    pub lifetime: Duration,
    /// Whether the command that goes with it has the key kept for that long, whatever the settings say.
    pub extends_key: bool,
    /// Claims beyond those that every token has.
    pub claims: Map<String, Value>,
}

pub(crate) struct Issued {
    /// What a command tells the state machine about the token.
    pub signed: SignedToken,
    pub tokens: Tokens,
}

#[derive(Serialize)]
struct Claims<'a> {
    iss: &'a str,
    sub: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    aud: Option<Audience>,
    iat: u64,
    exp: u64,
    jti: &'a str,
    client_id: &'a str,
    tenant_id: UserId,
    token_type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    sid: Option<UserId>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    quorate_shares: Vec<String>,
    #[serde(skip_serializing_if = "str::is_empty")]
    scope: &'a str,
    #[serde(flatten)]
    others: Map<String, Value>,
}

/// Only a number that reads back as the same text is written as one.
pub(super) fn id_claim(text: &str, numeric: bool) -> UserId {
    UserId::new(text, numeric && text.parse::<u64>().is_ok_and(|number| number.to_string() == text))
}

impl Draft<'_> {
    /// A shared client can make `sub` `TENANT/ID`. A guest's own client must not get the like for a shared name.
    fn could_pass_for_another_tenants(&self) -> bool {
        let is_guests_own = !self.shares.is_empty() && (*self.client).tenant == self.client.tenant;
        is_guests_own && looks_qualified_by_another(self.subject, self.client.tenant)
    }
}

pub(super) fn looks_qualified_by_another(subject: &str, tenant: &str) -> bool {
    subject.split_once('/').is_some_and(|(start, _)| start != tenant && is_slug(start))
}

impl Signer {
    pub fn issue(&self, reader: &Reader<'_>, draft: Draft<'_>) -> Result<Issued, Error> {
        let (records, algorithm) = (reader.records()?, draft.client.algorithm());
        let record = reader.view.signing_key(algorithm, draft.client.tenant);
        let (record, title) = record.ok_or_else(|| Error::no_signing_key(algorithm.name()))?;
        let key = reader.ring()?.signing_key(&record.kid)?;
        let (iat, expires_in) = (reader.now.seconds(), draft.lifetime.as_secs());
        // This node has yet to tell the cluster of its settings.
        if !draft.extends_key && !records.covers(record, expires_in) {
            reader.view.needs_latest();
            return Err(Error::Starting);
        }
        let exp = iat.saturating_add(expires_in);
        if draft.could_pass_for_another_tenants() {
            let rule = "for a shared API it must not look like OTHER-TENANT/ID";
            return Err(Error::Invalid(format!("subject: {rule}")));
        }

        let mut others = reader.settings.token_claims.clone();
        others.extend(draft.claims);
        others.extend(draft.client.confirmation()?.map(|cnf| ("cnf".to_owned(), cnf)));
        let profile = draft.client.profile();
        let claims = Claims {
            iss: if profile.issuer.is_empty() { &reader.settings.issuer } else { &profile.issuer },
            sub: draft.subject,
            aud: (!profile.omits_audience).then(|| Audience::of(draft.audience)),
            iat,
            exp,
            jti: &draft.jti,
            client_id: draft.client.public_id(),
            tenant_id: id_claim(draft.client.tenant, profile.numeric_tenant),
            token_type: ACCESS_TOKEN,
            sid: match draft.backend_sid {
                sid if profile.sid_of_backend && !sid.is_empty() && draft.sid.as_ref() != Some(&draft.jti) => {
                    Some(id_claim(sid, true))
                }
                _ => draft.sid.clone().map(UserId::Text),
            },
            quorate_shares: draft.shares.into_iter().chain(title.share()).map(|id| id.to_string()).collect(),
            scope: draft.scope,
            others,
        };
        let claims = serde_json::to_vec(&claims).map_err(|_| Error::Internal("claims could not be encoded"))?;

        let header = if profile.plain_type { &key.plain_header } else { &key.header };
        let mut token = String::with_capacity(header.len() + 2 * claims.len());
        token.push_str(header);
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(claims, &mut token);
        key.private.sign(&mut token)?;
        reader.settings.check_token_size(token.len())?;

        let digest = match draft.sid {
            Some(_) => Fingerprint::of(&token).digest(record, reader.data_key()?).to_vec(),
            None => Vec::new(),
        };
        Ok(Issued {
            signed: SignedToken { kid: record.kid.clone(), expires_at_ms: Timestamp::from_seconds(exp).0, digest },
            tokens: Tokens {
                session_id: draft.sid,
                access_token: Secret::new(token),
                refresh_token: None,
                token_type: if draft.client.dpop_key().is_some() { "DPoP" } else { "Bearer" },
                expires_in,
                scope: Some(draft.scope.to_owned()).filter(|scope| !scope.is_empty()),
                id_token: None,
                issued_token_type: None,
                additional: None,
                refresh_expires_in: 0,
                subject: draft.subject.to_owned(),
                issued_at_s: iat,
            },
        })
    }
}

/// For a token without a session.
pub(crate) fn new_jti(client: AuthenticatedClient<'_>) -> Result<String, Error> {
    Ok(TokenId::new(client.incarnation(), random::bytes()?).to_string())
}

pub(crate) fn text_claims<const N: usize>(claims: [(&str, &str); N]) -> Map<String, Value> {
    claims.into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect()
}
