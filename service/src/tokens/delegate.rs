//! Trading a token for a narrower one, to the next API, for the client that it was sent to (RFC 8693 §1.1).

use std::time::Duration;

use serde_json::{Map, Value, json};

use super::chain::{self, Link};
use super::claims::rights_omitted;
use super::issue::{Draft, Tokens, choose_audience, choose_scope, new_jti};
use super::service_tokens::SERVICE_PREFIX;
use super::shares::shares_for;
use super::signer::Signer;
use super::validate::ActiveToken;
use crate::base::Error;
use crate::base::input::has_word;
use crate::state::Reader;
use crate::tenancy::AuthenticatedClient;

/// What the new token says for itself. The other claims describe the subject, and are carried on.
const OWN_CLAIMS: [&str; 12] =
    ["iss", "sub", "aud", "iat", "exp", "jti", "sid", "client_id", "tenant_id", "token_type", "scope", "cnf"];

impl Signer {
    pub fn delegate(
        &self,
        reader: &Reader<'_>,
        client: AuthenticatedClient<'_>,
        subject: &ActiveToken,
        audience: &[String],
        scope: Option<&str>,
    ) -> Result<Tokens, Error> {
        let (from, sub) = (subject.verified(), subject.claim("sub"));
        let is_recipient = |name: &String| *name == client.id || client.own_audiences.contains(name);
        let lifetime = Duration::from_secs(from.token.expires_at.seconds().saturating_sub(reader.now.seconds()));
        for (holds, problem) in [
            (
                reader.view.serves(&client, subject.tenant()),
                "the subject_token is of a tenant that the client does not serve",
            ),
            (
                from.audiences().iter().any(is_recipient),
                "the subject_token is meant for neither the client's id nor its own_audiences",
            ),
            (
                from.ancestors.len() < chain::MAX_LENGTH,
                "the subject_token has been delegated five times, which is the most",
            ),
            (!sub.starts_with(SERVICE_PREFIX), "a service token cannot be delegated"),
            (
                !lifetime.is_zero() && subject.still_active(reader).is_ok(),
                "the subject_token has expired or been revoked",
            ),
        ] {
            holds.then_some(()).ok_or(Error::InvalidGrant(problem))?;
        }
        let client = client.serving(reader, subject.tenant())?;
        let audience = choose_audience(reader, &client, audience)?;
        let held = subject.claim("scope");
        let both: Vec<_> = client.scopes.iter().filter(|scope| has_word(&held, scope)).cloned().collect();
        let mut shares = shares_for(reader, &client, client.tenant, &audience)?;
        shares.extend(from.shares.iter().filter(|id| !shares.contains(id)).collect::<Vec<_>>());
        let draft = Draft {
            client,
            subject: &sub,
            audience: &audience,
            scope: &choose_scope(&both, scope)?,
            jti: new_jti(client)?,
            sid: subject.session_id(),
            backend_sid: "",
            shares,
            lifetime: lifetime.min(reader.settings.access_ttl(&client)),
            extends_key: false,
            claims: carried_on(subject, &client.id)?,
        };
        // The session is not this client's to end.
        Ok(Tokens { session_id: None, ..self.issue(reader, draft)?.tokens })
    }
}

fn carried_on(subject: &ActiveToken, actor: &str) -> Result<Map<String, Value>, Error> {
    let mut claims: Map<String, Value> =
        serde_json::from_str(subject.claims().get()).map_err(|_| Error::Internal("claims could not be read"))?;
    claims.retain(|name, _| !OWN_CLAIMS.contains(&name.as_str()) && name != "quorate_shares");
    // Verifiers take it to be as fresh as `iat`.
    if claims.remove("policy").is_some() {
        claims.extend(rights_omitted());
    }
    // RFC 8693 §4.1
    let act = claims.remove("act").map_or_else(|| json!({ "sub": actor }), |act| json!({ "sub": actor, "act": act }));
    let from = subject.verified();
    let kid = Some(from.kid.clone()).filter(|kid| !kid.is_empty());
    let link = json!(Link { jti: subject.claim("jti"), exp: from.token.expires_at.seconds(), kid });
    let earlier = claims.remove(chain::CLAIM).and_then(|links| links.as_array().cloned()).unwrap_or_default();
    claims.extend([("act".to_owned(), act), (chain::CLAIM.to_owned(), earlier.into_iter().chain([link]).collect())]);
    Ok(claims)
}
