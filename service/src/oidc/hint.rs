//! An ID token that a client brings back, to say whom it means.

use quorate_domain::SessionId;
use quorate_domain::model::Client;
use serde::Deserialize;

use crate::base::{Error, Rejection, Secret};
use crate::state::Reader;
use crate::tokens::Jwt;

#[derive(Deserialize)]
pub(super) struct Hint {
    azp: String,
    sub: String,
    pub sid: String,
    pub tenant_id: Option<String>,
}

impl Hint {
    /// The person's id while their session is known, since a `sub` that is an address may have changed.
    pub fn subject(&self, reader: &Reader<'_>) -> String {
        let session = SessionId::parse(&self.sid).and_then(|id| reader.view.session(id)).map(|it| it.details());
        session
            .filter(|details| Client::public_id_of(&details.client_id) == self.azp)
            .map_or_else(|| self.sub.clone(), |it| it.subject)
    }
}

/// The hint's client, and what else it says. A hint that has outlived its key proves nothing, but is no fault of the client's.
pub(super) fn read_hint<'a>(reader: &Reader<'a>, hint: &Secret) -> Result<Option<(&'a Client, Hint)>, Error> {
    let invalid = || Error::Invalid("the id_token_hint is not an ID token of this issuer".into());
    // Its size is not judged, since another node may have a higher limit and have issued it.
    let jwt = Jwt::parse(hint.expose()).map_err(|_| invalid())?;
    let key = match jwt.signer(reader)? {
        Err(Rejection::UnknownKey) => return Ok(None),
        signer => signer.map_err(|_| invalid())?,
    };
    let hint: Hint = jwt.claims().ok_or_else(invalid)?;
    let client = reader.view.client_in(hint.tenant_id.as_deref().unwrap_or_default(), &hint.azp).filter(|client| {
        let tenant = hint.tenant_id.as_ref().unwrap_or(&client.tenant);
        key.tenant.is_empty() || (reader.view.speaks_for(key, tenant) && reader.view.serves(client, tenant))
    });
    Ok(Some((client.ok_or_else(invalid)?, hint)))
}
