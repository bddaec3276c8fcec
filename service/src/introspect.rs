//! Token introspection (RFC 7662). A client may ask about any access token of its tenant, since that is how a
//! service checks its callers, but only about its own refresh tokens.

use quorate_raft::Consistency;
use serde_json::{Map, Value};

use crate::callers::AuthenticatedClient;
use crate::consensus::Reader;
use crate::refresh_token::RefreshToken;
use crate::{ClientCredentials, Error, Service};

type Members = Map<String, Value>;

impl Service {
    /// The members of the reply other than `active`, or `None` if the token is not active.
    pub async fn introspect(&self, credentials: &ClientCredentials, token: &str) -> Result<Option<Members>, Error> {
        if let Some(token) = RefreshToken::parse(token) {
            let query = |reader: &Reader<'_>| describe_refresh(reader, reader.authenticate(credentials)?, &token);
            return self.read(Consistency::Default, query).await;
        }
        let verified = self.verify(token, Consistency::Default).await?.ok();
        let active = self.read(Consistency::Default, |reader| {
            let client = reader.authenticate(credentials)?;
            Ok(verified.as_ref().filter(|verified| verified.tenant == client.tenant && reader.check(verified).is_ok()))
        });
        let Some(verified) = active.await? else { return Ok(None) };

        let mut members: Members =
            serde_json::from_str(verified.claims().get()).map_err(|_| Error::Internal("claims could not be read"))?;
        members.remove("active");
        // RFC 7662 §2.2 gives `token_type` the meaning that it has in a token reply.
        members.insert("token_type".into(), "Bearer".into());
        members.insert("token_use".into(), "access_token".into());
        Ok(Some(members))
    }
}

/// Asking about a spent token is no replay: it changes nothing.
fn describe_refresh(
    reader: &Reader<'_>,
    client: AuthenticatedClient<'_>,
    token: &RefreshToken,
) -> Result<Option<Members>, Error> {
    reader.view.needs_latest();
    let session = token.own_session(reader, client)?;
    Ok(session.filter(|session| session.can_spend(token.generation, reader.now)).map(|session| {
        let details = session.details();
        let members: [(&str, Value); 9] = [
            ("token_use", "refresh_token".into()),
            ("iss", reader.settings.issuer.as_str().into()),
            ("sub", details.subject.into()),
            ("sid", session.id.to_string().into()),
            ("client_id", details.client_id.into()),
            ("tenant_id", details.tenant.into()),
            ("scope", details.scope.into()),
            ("iat", session.refreshed_at.seconds().into()),
            ("exp", session.refresh_expires_at.seconds().into()),
        ];
        members.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
    }))
}
