//! The token that tells a client of the end of a session (OpenID Connect Back-Channel Logout §2.4).

use quorate_domain::model::Event;
use quorate_domain::model::webhook::LogoutChannel;
use serde_json::{Map, json};

use crate::base::{Error, Secret, random};
use crate::state::Reader;
use crate::tokens::{FirstClaims, Statement};

const LIFETIME_S: u64 = 120;

/// Each try has a new `jti`, since a client may have noted that of a try which it then failed to act on.
pub(super) fn logout_token(reader: &Reader<'_>, channel: &LogoutChannel, event: &Event) -> Result<Secret, Error> {
    let now = reader.now.seconds();
    let claims = [
        ("iss", json!(reader.settings.issuer)),
        ("aud", json!(event.client_id)),
        ("iat", json!(now)),
        ("exp", json!(now + LIFETIME_S)),
        ("jti", json!(random::uuid()?)),
        ("sid", json!(hex::encode(&event.id))),
        ("tenant_id", json!(event.tenant)),
        ("events", json!({ "http://schemas.openid.net/event/backchannel-logout": {} })),
    ];
    let subject = FirstClaims::parse(event.logout_claims_json()).map(|first| ("sub", json!(first.sub)));
    let claims: Map<_, _> = claims.into_iter().chain(subject).map(|(name, value)| (name.to_owned(), value)).collect();
    Statement::new(reader, channel.algorithm(), &event.tenant)?.sign("logout+jwt", claims)
}
