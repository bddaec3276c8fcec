//! The ID token, which tells a client who signed in (OpenID Connect Core §2).

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::Timestamp;
use quorate_domain::model::{Algorithm, Client, SessionDetails, SignedToken};
use serde_json::{Map, json};

use crate::base::{Error, Secret};
use crate::state::Reader;
use crate::tenancy::clients::ClaimPlace;
use crate::tokens::claims::{identity_claims, qualified, sign_in_claims, sign_what_fits, subject_of};
use crate::tokens::{FirstClaims, Statement, Tokens};

/// The `sub` that the client would be given today for the session's person.
pub(crate) fn subject_for(reader: &Reader<'_>, client: &Client, details: &SessionDetails) -> Result<String, Error> {
    let user = reader.tenant(&details.tenant)?.user(&details.subject).filter(|_| details.of_user);
    let subject = user.map_or(details.subject.as_str(), |user| subject_of(user, client, details));
    Ok(qualified(subject, client, details).into_owned())
}

/// The ID token to go with `tokens`. It has their scope, and lasts as long as their access token.
pub(crate) fn id_token(
    reader: &Reader<'_>,
    client: &Client,
    details: &SessionDetails,
    tokens: &Tokens,
    nonce: Option<String>,
) -> Result<(Secret, SignedToken), Error> {
    let algorithm = client.id_algorithm();
    let (statement, tenant) = (Statement::new(reader, algorithm, &details.tenant)?, reader.tenant(&details.tenant)?);
    let FirstClaims { sub, auth_time } = match FirstClaims::parse(&details.claims_json) {
        Some(first) => first,
        None => FirstClaims { sub: subject_for(reader, client, details)?, auth_time: None },
    };
    // §3.1.3.6
    let hash = if algorithm == Algorithm::Eddsa { &digest::SHA512 } else { &digest::SHA256 };
    let at_hash = digest::digest(hash, tokens.access_token.expose().as_bytes());
    let (iat, exp) = (reader.now.seconds(), reader.now.seconds() + tokens.expires_in);
    let own = [
        ("iss", json!(reader.settings.issuer)),
        ("sub", json!(sub)),
        ("aud", json!(client.public_id())),
        ("azp", json!(client.public_id())),
        ("iat", json!(iat)),
        ("exp", json!(exp)),
        ("auth_time", json!(auth_time)),
        ("sid", json!(tokens.session_id)),
        ("at_hash", json!(URL_SAFE_NO_PAD.encode(&at_hash.as_ref()[..hash.output_len / 2]))),
        ("tenant_id", json!(details.tenant)),
        ("nonce", json!(nonce)),
    ];
    let own = own.into_iter().filter(|it| !it.1.is_null()).map(|it| (it.0.to_owned(), it.1));
    let own: Map<_, _> = own.chain(sign_in_claims(details)).collect();

    let (user, scope) = (tenant.user(&details.subject), tokens.scope.as_deref().unwrap_or_default());
    let of_user =
        user.filter(|_| details.of_user).map(|it| identity_claims(tenant, it, client, ClaimPlace::IdToken, scope));
    let token = sign_what_fits(of_user.unwrap_or_default(), |of_user| {
        let claims = reader.settings.token_claims.clone().into_iter().chain(of_user.clone()).chain(own.clone());
        let token = statement.sign("JWT", claims.collect())?;
        reader.settings.check_token_size(token.expose().len()).map(|()| token)
    })?;
    let expires_at_ms = Timestamp::from_seconds(exp).0;
    Ok((token, SignedToken { kid: statement.kid.to_owned(), expires_at_ms, digest: Vec::new() }))
}
