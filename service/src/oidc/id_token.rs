//! The ID token, which tells a client who signed in (OpenID Connect Core §2).

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::Timestamp;
use quorate_domain::model::{Algorithm, Client, SessionDetails, SignedToken};
use serde_json::{Value, json};

use crate::base::{Error, Secret};
use crate::state::Reader;
use crate::tenancy::clients::ClaimPlace;
use crate::tokens::Tokens;
use crate::tokens::claims::{identity_claims, qualified, subject_of};

/// The ID token to go with `tokens`. It lasts as long as their access token.
pub(crate) fn id_token(
    reader: &Reader<'_>,
    client: &Client,
    details: &SessionDetails,
    tokens: &Tokens,
    auth_time: u64,
    nonce: Option<String>,
) -> Result<(Secret, SignedToken), Error> {
    let algorithm = client.id_algorithm();
    let (key, _) =
        reader.view.signing_key(algorithm, &details.tenant).ok_or_else(|| Error::no_signing_key(algorithm.name()))?;
    let tenant = reader.tenant(&details.tenant)?;
    let user = tenant.user(&details.subject).filter(|_| details.of_user);
    let subject = user.map_or(details.subject.as_str(), |user| subject_of(user, client, details));
    // §3.1.3.6
    let hash = if algorithm == Algorithm::Eddsa { &digest::SHA512 } else { &digest::SHA256 };
    let at_hash = digest::digest(hash, tokens.access_token.expose().as_bytes());
    let (iat, exp) = (reader.now.seconds(), reader.now.seconds() + tokens.expires_in);

    let mut claims = reader.settings.token_claims.clone();
    claims.extend(
        user.map(|user| identity_claims(tenant, user, client, ClaimPlace::IdToken, &details.scope)).unwrap_or_default(),
    );
    let own = [
        ("iss", json!(reader.settings.issuer)),
        ("sub", json!(qualified(subject, client, details))),
        ("aud", json!(client.id)),
        ("azp", json!(client.id)),
        ("iat", json!(iat)),
        ("exp", json!(exp)),
        ("auth_time", json!(auth_time.min(iat))),
        ("sid", json!(tokens.session_id)),
        ("at_hash", json!(URL_SAFE_NO_PAD.encode(&at_hash.as_ref()[..hash.output_len / 2]))),
        ("tenant_id", json!(details.tenant)),
    ];
    claims.extend(
        own.into_iter().chain(nonce.map(|nonce| ("nonce", nonce.into()))).map(|(name, value)| (name.to_owned(), value)),
    );

    let mut header = reader.settings.token_headers.clone();
    header.extend(
        [("alg", algorithm.name()), ("kid", &key.kid), ("typ", "JWT")]
            .map(|(name, value)| (name.to_owned(), value.into())),
    );
    let mut token = [header, claims].map(|part| URL_SAFE_NO_PAD.encode(Value::Object(part).to_string())).join(".");
    reader.ring()?.signing_key(&key.kid)?.private.sign(&mut token)?;
    reader.settings.check_token_size(token.len())?;
    Ok((Secret::new(token), SignedToken { kid: key.kid.clone(), expires_at_ms: Timestamp::from_seconds(exp).0 }))
}
