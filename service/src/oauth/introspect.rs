//! Token introspection (RFC 7662). A client may ask about any access token of its tenant, since that is how a
//! service checks its callers, but only about its own refresh tokens. Other tenants' tokens are active only to one that
//! asks for them, or that they were issued to.

use std::fmt;

use quorate_domain::{Session, SessionStatus};
use quorate_raft::Consistency;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::json;
use serde_json::value::RawValue;

use crate::base::{Call, Error};
use crate::state::{Reader, Store};
use crate::tenancy::{ANY_TENANT, Assertions, AuthenticatedClient, ClientAuth, ClientCredentials};
use crate::tokens::{RefreshToken, ValidateRequest, Validator, is_api_key};

/// Says whether a token is active.
#[derive(Clone)]
pub struct Introspection {
    store: Store,
    client_auth: ClientAuth,
    assertions: Assertions,
    validator: Validator,
}

impl Introspection {
    pub(crate) fn new(store: &Store, client_auth: &ClientAuth, assertions: &Assertions, validator: &Validator) -> Self {
        Self {
            store: store.clone(),
            client_auth: client_auth.clone(),
            assertions: assertions.clone(),
            validator: validator.clone(),
        }
    }

    /// The members of the reply other than `active`, as a JSON object, or `None` if the token is not active.
    ///
    /// `tenant` and `audience` are as for validation, but `audience` counts only beside `tenant`.
    pub async fn introspect(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        token: &str,
        tenant: Option<&str>,
        audience: Option<&str>,
    ) -> Result<Option<String>, Error> {
        let wanted = ValidateRequest { tenant, audience, ..ValidateRequest::default() };
        wanted.check()?;
        let credentials = &*self.assertions.check(call, credentials).await?;
        if let Some(token) = RefreshToken::parse(token) {
            let query = |reader: &Reader<'_>| {
                describe_refresh(reader, self.client_auth.authenticate(reader, credentials)?, &token, tenant)
            };
            return self.store.read(Consistency::Default, query).await;
        }
        // RFC 8705 §3.2, RFC 9449 §6.2: the reply has `cnf`, and the service that asked checks the binding.
        let verified = self.validator.verify(token, Consistency::Default).await?.ok();
        let active = self.store.read(Consistency::Default, |reader| {
            let client = self.client_auth.authenticate(reader, credentials)?;
            Ok(verified.as_ref().filter(|verified| {
                let serves = || reader.view.serves(&client, &verified.tenant);
                let owns_api = || audience.and_then(|name| reader.view.owner_of(name)) == Some(client.tenant);
                let visible = match tenant {
                    None => verified.tenant == client.tenant || (verified.client_id == client.id && serves()),
                    Some(_) => wanted.admits(reader, verified).is_ok() && (owns_api() || serves()),
                };
                // RFC 7662 §4
                let is_own = || {
                    verified.client_id == client.id
                        || verified.audiences().iter().any(|it| reader.view.may_address(&client, it))
                };
                visible && (!client.introspects_own_only || is_own()) && verified.standing(reader).is_ok()
            }))
        });
        let members = active.await?.map(|verified| {
            self.validator.note_use(verified);
            let scheme = if verified.dpop_key.is_some() { "DPoP" } else { "Bearer" };
            describe_access(verified.claims(), scheme, if is_api_key(token) { "api_key" } else { "access_token" })
        });
        members.transpose().map_err(|_| Error::Internal("claims could not be read"))
    }
}

/// RFC 7662 §2.2 gives `token_type` the meaning that it has in a token reply.
fn describe_access(claims: &RawValue, token_type: &str, token_use: &str) -> serde_json::Result<String> {
    let text = String::with_capacity(claims.get().len() + 64);
    let mut text = serde_json::Deserializer::from_str(claims.get()).deserialize_map(Description(text))?;
    text.extend([r#""token_type":""#, token_type, r#"","token_use":""#, token_use, r#""}"#]);
    Ok(text)
}

/// Copies an access token's claims as they are written, but for those that mean something else in a reply.
struct Description(String);

impl<'de> Visitor<'de> for Description {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("claims")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut claims: A) -> Result<String, A::Error> {
        let is_replaced = |name: &str| matches!(name, "active" | "token_type" | "token_use");
        self.0.push('{');
        while let Some((name, value)) = claims.next_entry::<&RawValue, &RawValue>()? {
            let replaced = match name.get().contains('\\') {
                true => serde_json::from_str::<String>(name.get()).is_ok_and(|name| is_replaced(&name)),
                false => is_replaced(name.get().trim_matches('"')),
            };
            if !replaced {
                self.0.extend([name.get(), ":", value.get(), ","]);
            }
        }
        Ok(self.0)
    }
}

/// Asking about a spent token is no replay: it changes nothing.
fn describe_refresh(
    reader: &Reader<'_>,
    client: AuthenticatedClient<'_>,
    token: &RefreshToken,
    tenant: Option<&str>,
) -> Result<Option<String>, Error> {
    let wanted = |session: &Session| {
        reader.view.session_status(session, reader.now) == SessionStatus::Active
            && tenant.is_none_or(|tenant| tenant == ANY_TENANT || tenant == session.details().tenant)
    };
    reader.view.needs_latest();
    let session = token.own_session(reader, client)?.filter(wanted);
    Ok(session.filter(|session| session.can_spend(token.generation, reader.now)).map(|session| {
        let details = session.details();
        let members = json!({
            "token_use": "refresh_token",
            "iss": reader.settings.issuer,
            "sub": details.subject,
            "sid": session.id.to_string(),
            "client_id": details.client_id,
            "tenant_id": details.tenant,
            "scope": details.scope,
            "iat": session.refreshed_at.seconds(),
            "exp": session.refresh_expires_at.seconds(),
        });
        members.to_string()
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_of_a_claim_can_stand_in_for_a_member_of_the_reply() {
        let claims =
            r#"{"sub": "a\"b", "\u0061ctive": false, "token_type": 1, "n": {"active": [null]}, "token_use": 2}"#;
        assert_eq!(
            describe_access(serde_json::from_str(claims).unwrap(), "Bearer", "access_token").unwrap(),
            r#"{"sub":"a\"b","n":{"active": [null]},"token_type":"Bearer","token_use":"access_token"}"#
        );
    }
}
