//! The client credentials grant (RFC 6749 §4.4). Its token has no session, so it costs a consistent read and no write.

use quorate_domain::model::GrantType;
use quorate_raft::Consistency;

use crate::base::Error;
use crate::state::Store;
use crate::tenancy::{ClientAuth, ClientCredentials};
use crate::tokens::issue::{choose_audience, choose_scope, new_jti, text_claims};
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
                let issued = self.signer.issue(
                    reader,
                    Draft {
                        client,
                        subject: &client.id,
                        audience: &choose_audience(&client, &grant.audience)?,
                        scope: &choose_scope(&client.scopes, grant.scope.as_deref())?,
                        jti: new_jti(client)?,
                        sid: None,
                        lifetime: reader.settings.access_ttl(&client),
                        extends_key: false,
                        claims: text_claims([("grant_type", GrantType::ClientCredentials.name())]),
                    },
                )?;
                Ok(issued.tokens)
            })
            .await
    }
}
