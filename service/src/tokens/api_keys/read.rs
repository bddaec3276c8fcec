//! An API key as validation sees it: as an access token whose claims are made from today's records.

use quorate_domain::model::{ApiKey, SessionDetails, SessionKind};
use quorate_domain::{AccessToken, Origin, SessionId, ShareId, Timestamp, TokenId};
use serde_json::value::to_raw_value;
use serde_json::{Map, Value, json};

use super::text;
use crate::base::{Error, Rejection};
use crate::state::{Purpose, Reader};
use crate::tokens::Audience;
use crate::tokens::claims::{access_claims, qualified, rights_omitted, subject_of};
use crate::tokens::issue::{id_claim, looks_qualified_by_another, text_claims};
use crate::tokens::verify::Verified;

/// What it finds may have expired, and holds only for this state.
pub(in crate::tokens) fn recognise(reader: &Reader<'_>, text: &str) -> Result<Result<Verified, Rejection>, Error> {
    if let Err(rejection) = text::check(text) {
        return Ok(Err(rejection));
    }
    let mac = reader.data_key()?.mac(Purpose::API_KEY, &[text.as_bytes()]);
    Ok(reader.view.api_key_with_mac(mac.bytes()).and_then(|key| describe(reader, key)).ok_or(Rejection::Revoked))
}

fn describe(reader: &Reader<'_>, key: &ApiKey) -> Option<Verified> {
    let (id, tenant) = (TokenId::from_bytes(&key.id)?, reader.view.tenant(&key.tenant)?);
    let client = reader.view.client(&key.client_id)?;
    let user = if key.user_id.is_empty() { None } else { Some(tenant.user(&key.user_id)?) };
    // A key lasts long, so what its client or its tenant has lost since, it loses too.
    let audience: Vec<_> = (key.audience.iter())
        .filter(|name| reader.view.title_to_audience(name, &key.tenant).is_some())
        .filter(|name| user.is_some() || reader.view.may_address(client, name))
        .cloned()
        .collect();
    let scopes = key.scope.split_terminator(' ').filter(|scope| user.is_some() || client.allows_scope(scope));
    let scope = scopes.collect::<Vec<_>>().join(" ");

    let details = SessionDetails {
        tenant: key.tenant.clone(),
        scope: scope.clone(),
        kind: SessionKind::Login.into(),
        ..SessionDetails::default()
    };
    let mut claims: Map<String, Value> = reader.settings.token_claims.clone();
    let subject = match user {
        Some(user) => {
            claims.extend(access_claims(tenant, user, client, &details, SessionId([0; 16])));
            // Only a check says what its user may do.
            claims.remove("policy");
            claims.extend(rights_omitted());
            qualified(subject_of(user, client, &details), client, &details)
        }
        None => {
            claims.extend(text_claims([("grant_type", "client_credentials")]));
            client.id.as_str().into()
        }
    };
    // No token would be issued with it, and a user's address can change after the key is made.
    if !key.shares.is_empty() && looks_qualified_by_another(&subject, &key.tenant) {
        return None;
    }
    let (profile, expires_at) = (client.profile(), Timestamp(key.expires_at_ms));
    let shares: Vec<_> = key.shares.iter().map(|id| ShareId::from_bytes(id)).collect::<Option<_>>()?;
    let audience = Audience::of(&audience);
    let own = [
        ("iss", json!(if profile.issuer.is_empty() { &reader.settings.issuer } else { &profile.issuer })),
        ("sub", json!(subject)),
        ("aud", json!(audience)),
        ("iat", json!(Timestamp(key.created_at_ms).seconds())),
        ("exp", json!(expires_at.seconds())),
        ("jti", json!(id.to_string())),
        ("client_id", json!(client.id)),
        ("tenant_id", json!(id_claim(&key.tenant, profile.numeric_tenant))),
        ("token_type", json!("api_key")),
        ("scope", json!(Some(scope).filter(|scope| !scope.is_empty()))),
        (
            "quorate_shares",
            json!((!shares.is_empty()).then(|| shares.iter().map(ShareId::to_string).collect::<Vec<_>>())),
        ),
    ];
    claims.extend(own.into_iter().filter(|(_, value)| !value.is_null()).map(|(name, value)| (name.to_owned(), value)));
    let token = AccessToken { origin: Origin::ApiKey(id), expires_at };
    Some(Verified::of_api_key(key, token, to_raw_value(&claims).ok()?, audience, shares))
}
