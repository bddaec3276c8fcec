//! Opening the session that a person has agreed to in the browser, for a code or for a device.

use quorate_domain::model::{OpenSession, SessionDetails};
use serde_json::json;

use crate::base::Error;
use crate::base::input::has_word;
use crate::oidc::Code;
use crate::oidc::id_token::{id_token, subject_for};
use crate::state::Reader;
use crate::tenancy::AuthenticatedClient;
use crate::tokens::{FirstClaims, Signer, Tokens};

/// The command and the first tokens, with an ID token if the scope asks for one.
pub(super) fn open_signed_in(
    signer: &Signer,
    reader: &Reader<'_>,
    client: AuthenticatedClient<'_>,
    code: Code,
    mut details: SessionDetails,
    auth_time: u64,
    resources: &[String],
) -> Result<(OpenSession, Tokens), Error> {
    let openid = has_word(&details.scope, "openid");
    if openid {
        let first = FirstClaims { sub: subject_for(reader, &client, &details)?, auth_time: Some(auth_time) };
        details.claims_json = json!(first).to_string();
    }
    let lifetime = reader.settings.session_ttl;
    let (mut command, mut tokens) =
        signer.opening_for(reader, client, code.session, details.clone(), lifetime, resources)?;
    if openid {
        let (token, signed) = id_token(reader, &client, &details, &tokens, code.nonce)?;
        (tokens.id_token, command.id_token) = (Some(token), Some(signed));
    }
    Ok((command, tokens))
}
