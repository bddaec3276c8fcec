//! What a client may learn of who signed in (OpenID Connect Core §5.3).

use quorate_raft::Consistency;
use serde_json::{Map, Value};

use crate::base::input::has_word;
use crate::base::{Error, Rejection};
use crate::state::Store;
use crate::tenancy::clients::ClaimPlace;
use crate::tokens::AuthenticatedUser;
use crate::tokens::claims::identity_claims;

/// Answers userinfo requests.
#[derive(Clone)]
pub struct UserinfoEndpoint {
    store: Store,
}

impl UserinfoEndpoint {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone() }
    }

    pub async fn claims(&self, bearer: &AuthenticatedUser) -> Result<Map<String, Value>, Error> {
        let scope = bearer.token().claim("scope");
        let person = bearer.person().ok().filter(|_| has_word(&scope, "openid"));
        let person = person.ok_or(Error::Denied {
            code: "insufficient_scope",
            detail: "this needs a person's token with the scope openid",
        })?;
        let claims = self.store.read(Consistency::Default, |reader| {
            let tenant = reader.view.tenant(&person.tenant).ok_or(Rejection::Revoked)?;
            let user = tenant.user(&person.subject).filter(|_| person.user.is_some());
            let client = reader.view.session(person.session).and_then(|session| reader.view.client_of(session.client));
            let client = client.ok_or(Rejection::Revoked)?;
            Ok(user.map(|user| identity_claims(tenant, user, client, ClaimPlace::Userinfo, &scope)).unwrap_or_default())
        });
        let mut claims = claims.await?;
        claims.insert("sub".into(), bearer.token().claim("sub").into());
        Ok(claims)
    }
}
