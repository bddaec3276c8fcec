//! Tokens with which one service proves itself to another. Each costs a consistent read and no log write.

use quorate_raft::Consistency;
use serde::Deserialize;
use utoipa::ToSchema;

use super::issue::{Draft, Tokens, new_jti, text_claims};
use super::shares::shares_for;
use super::signer::Signer;
use crate::base::{Error, is_service_name};
use crate::state::Store;
use crate::tenancy::{ClientAuth, ClientCredentials};

/// The start of a service token's subject, which no session's subject may have.
pub(crate) const SERVICE_PREFIX: &str = "service:";

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ServiceTokenRequest {
    /// The id of a client that serves the same tenant.
    pub target_service: String,
    /// If given, it must be the id of the client that is calling.
    pub calling_service: Option<String>,
    /// For a shared client, the tenant that the token is of. Its own if absent.
    pub tenant: Option<String>,
}

/// Issues service tokens.
#[derive(Clone)]
pub struct ServiceTokens {
    store: Store,
    client_auth: ClientAuth,
    signer: Signer,
}

impl ServiceTokens {
    pub(crate) fn new(store: &Store, client_auth: &ClientAuth, signer: &Signer) -> Self {
        Self { store: store.clone(), client_auth: client_auth.clone(), signer: signer.clone() }
    }

    /// A short-lived token with which the calling client proves itself to one other.
    pub async fn issue(&self, credentials: &ClientCredentials, request: &ServiceTokenRequest) -> Result<Tokens, Error> {
        let credentials = &credentials.clone().for_tenant(request.tenant.clone());
        self.signer.await_turn_to_sign(credentials).await?;
        self.store
            .read(Consistency::Default, |reader| {
                request.calling_service.iter().try_for_each(|name| check_service_name("calling_service", name))?;
                let (client, target) = (self.client_auth.authenticate(reader, credentials)?, &request.target_service);
                if request.calling_service.as_ref().is_some_and(|named| *named != client.id) {
                    return Err(Error::Forbidden("calling_service must be the client that authenticated"));
                }
                check_service_name("the calling client's id", &client.id)?;
                check_service_name("target_service", target)?;
                let served = reader.view.client(target).filter(|target| reader.view.serves(target, client.tenant));
                let title = served.and_then(|served| reader.view.title_to_name(served, target, client.tenant));
                let title = title
                    .ok_or_else(|| Error::Invalid(format!("target_service: no client {target:?} is registered")))?;
                let mut shares = shares_for(reader, &client, client.tenant, &[])?;
                shares.extend(title.share().filter(|id| !shares.contains(id)));
                let issued = self.signer.issue(
                    reader,
                    Draft {
                        client,
                        subject: &format!("{SERVICE_PREFIX}{}", client.id),
                        audience: std::slice::from_ref(target),
                        scope: "",
                        jti: new_jti(client)?,
                        sid: None,
                        backend_sid: "",
                        shares,
                        lifetime: reader.settings.service_token_ttl,
                        extends_key: false,
                        claims: text_claims([
                            ("type", "service"),
                            ("calling_service", &client.id),
                            ("target_service", target),
                        ]),
                    },
                )?;
                Ok(issued.tokens)
            })
            .await
    }
}

fn check_service_name(what: &str, name: &str) -> Result<(), Error> {
    if is_service_name(name) {
        return Ok(());
    }
    Err(Error::Invalid(format!("{what} must match ^[a-z0-9_-]{{1,50}}$ to name a service")))
}
