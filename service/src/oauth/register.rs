//! The registration endpoint (RFC 7591 §3). An initial access token is a token or an API key of a client that has the
//! permission `register`, so it is revoked as they are.

use quorate_domain::model::{Caller, ClientCaller, caller};
use quorate_domain::{DEFAULT_TENANT, PERMISSION_REGISTER};
use serde_json::Value;

use crate::base::{Call, Error};
use crate::infra::Limit;
use crate::state::Reader;
use crate::tenancy::{Limits, Registered, SelfRegistration};
use crate::tokens::{UserAuth, UserCredential};

/// Takes the requests of clients that would register themselves.
#[derive(Clone)]
pub struct RegistrationEndpoint {
    limits: Limits,
    user_auth: UserAuth,
    registration: SelfRegistration,
}

impl RegistrationEndpoint {
    pub(crate) fn new(limits: &Limits, user_auth: &UserAuth, registration: &SelfRegistration) -> Self {
        Self { limits: limits.clone(), user_auth: user_auth.clone(), registration: registration.clone() }
    }

    /// With no `tenant`, it is that of the token, or else the default one.
    pub async fn register(
        &self,
        call: &Call,
        token: Option<&UserCredential>,
        tenant: Option<&str>,
        metadata: Value,
    ) -> Result<Registered, Error> {
        let Some(token) = token else {
            self.limits.limit_address(call, Limit::Callback).await?;
            return self.registration.register(call, tenant.unwrap_or(DEFAULT_TENANT), metadata, |_| Ok(None)).await;
        };
        let bearer = self.user_auth.authenticate(call, token).await?;
        let token = bearer.token();
        let sponsor = |reader: &Reader<'_>| {
            token.still_active(reader)?;
            let client = token.own_client(reader).and_then(|client| reader.view.client(&client.id));
            let may = |client: &&quorate_domain::model::Client| {
                client.has_permission(PERMISSION_REGISTER) && tenant.is_none_or(|tenant| tenant == token.tenant())
            };
            let client = client.filter(may).ok_or(Error::Denied {
                code: "insufficient_scope",
                detail: "this needs the own token or API key of a client of the tenant with the permission register",
            })?;
            Ok(Some(Caller {
                kind: Some(caller::Kind::Client(ClientCaller { id: client.id.clone(), version: client.fence })),
            }))
        };
        self.registration.register(call, token.tenant(), metadata, sponsor).await
    }
}
