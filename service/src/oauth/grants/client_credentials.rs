//! The client credentials grant (RFC 6749 §4.4). Its token has no session, so it costs a consistent read and no write.

use quorate_domain::Grantee;
use quorate_domain::model::GrantType;
use quorate_raft::Consistency;
use serde_json::Map;

use crate::base::Error;
use crate::state::Store;
use crate::tenancy::{ClientAuth, ClientCredentials};
use crate::tokens::claims::{policy_claims, sign_with_rights};
use crate::tokens::issue::{choose_audience, choose_scope, new_jti, text_claims};
use crate::tokens::shares::shares_for;
use crate::tokens::{Draft, Signer, Tokens};

#[derive(Debug)]
pub struct ClientCredentialsGrant {
    pub scope: Option<String>,
    pub audience: Vec<String>,
}

/// Issues a client its own token.
#[derive(Clone)]
pub(crate) struct ClientCredentialsHandler {
    store: Store,
    client_auth: ClientAuth,
    signer: Signer,
}

impl ClientCredentialsHandler {
    pub fn new(store: &Store, client_auth: &ClientAuth, signer: &Signer) -> Self {
        Self { store: store.clone(), client_auth: client_auth.clone(), signer: signer.clone() }
    }

    pub async fn grant(
        &self,
        credentials: &ClientCredentials,
        grant: &ClientCredentialsGrant,
    ) -> Result<Tokens, Error> {
        self.signer.await_turn_to_sign(credentials).await?;
        self.store
            .read(Consistency::Default, |reader| {
                let client =
                    self.client_auth.authenticate(reader, credentials)?.with_grant(GrantType::ClientCredentials)?;
                let audience = choose_audience(reader, &client, &grant.audience)?;
                let scope = choose_scope(&client.scopes, grant.scope.as_deref())?;
                let shares = shares_for(reader, &client, client.tenant, &audience)?;
                let mut policies = reader.tenant(client.tenant)?.policies(Grantee::Client(&client.id), "").peekable();
                let rights = if policies.peek().is_some() { policy_claims(policies, &client) } else { Map::new() };
                let claims = text_claims([("grant_type", GrantType::ClientCredentials.name())]);
                sign_with_rights(&claims, &rights, |claims| {
                    let draft = Draft {
                        client,
                        subject: &client.id,
                        audience: &audience,
                        scope: &scope,
                        jti: new_jti(client)?,
                        sid: None,
                        backend_sid: "",
                        shares: shares.clone(),
                        lifetime: reader.settings.access_ttl(&client),
                        extends_key: false,
                        claims,
                    };
                    Ok(self.signer.issue(reader, draft)?.tokens)
                })
            })
            .await
    }
}
