//! Service leases: letting a user's own process answer from memory, with no revocation that it can miss.
//!
//! This admits a client as a [`Holder`], answers its questions, and says what each answer rests on. When to grant a lease
//! and whom a write waits for is `quorate-raft`'s to decide, and what a write outdates is `quorate-domain`'s.

mod holder;

use quorate_domain::Premise;
use quorate_raft::{Consistency, HolderIdentity, HolderLimits, HolderRefusal, Unavailable};

use self::holder::HolderClient;
pub use self::holder::{Grounds, Holder, Keep, Recall};
use crate::authz::Authorizer;
use crate::base::input::require;
use crate::base::{Call, Error};
use crate::state::{Store, Uses, tag_of};
use crate::tenancy::{ClientAuth, ClientCredentials};
use crate::tokens::Validator;

const MAX_NAME_BYTES: usize = 128;

/// Admits the services that hold leases.
#[derive(Clone)]
pub struct Leases {
    store: Store,
    uses: Uses,
    client_auth: ClientAuth,
    validator: Validator,
    authorizer: Authorizer,
}

impl Leases {
    pub(crate) fn new(
        store: &Store,
        uses: &Uses,
        client_auth: &ClientAuth,
        validator: &Validator,
        authorizer: &Authorizer,
    ) -> Self {
        Self {
            store: store.clone(),
            uses: uses.clone(),
            client_auth: client_auth.clone(),
            validator: validator.clone(),
            authorizer: authorizer.clone(),
        }
    }

    /// `name` is what the process calls itself.
    pub async fn admit(
        &self,
        call: &Call,
        credentials: &ClientCredentials,
        name: Option<String>,
    ) -> Result<Holder, Error> {
        let plain = |name: &str| name.len() <= MAX_NAME_BYTES && name.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        require("X-Holder-Name", name.as_deref().is_none_or(plain), "have at most 128 printable ASCII characters")?;
        let admitted = self.store.read(Consistency::Default, |reader| {
            let client = self.client_auth.authenticate(reader, credentials)?.with_lease()?;
            let own = tag_of(&Premise::Client(client.incarnation()));
            Ok((
                HolderClient {
                    id: client.id.clone(),
                    version: client.fence,
                    secret_expires_at_ms: client.secret_expires_at_ms,
                },
                own,
            ))
        });
        let (client, own) = admitted.await?;

        let (node, settings) = (self.store.node().raft()?, self.store.settings());
        let name = name.filter(|name| !name.is_empty());
        let identity = HolderIdentity { client: client.id.clone(), address: call.address, name };
        let limits =
            HolderLimits { in_all: settings.max_lease_holders, per_client: settings.max_lease_holders_per_client };
        let seat =
            if node.is_stopping() { Err(HolderRefusal::Stopping) } else { node.seat_holder(identity, own, limits) };
        let seat = seat.map_err(|refusal| match refusal {
            HolderRefusal::NodeFull => Error::Full("max-lease-holders"),
            HolderRefusal::ClientFull => Error::Full("max-lease-holders-per-client"),
            HolderRefusal::Stopping => Unavailable::Stopping.into(),
        })?;
        Ok(Holder::new(&self.store, &self.uses, &self.validator, &self.authorizer, client, seat))
    }
}
