//! The right to sign tokens, and the queue for it. `issue` and `sessions::mint` have what it signs.

use std::time::Duration;

use quorate_raft::{Admission, Claim, Priority};
use tokio::runtime::Handle;

use crate::base::Error;
use crate::state::{Party, Store};
use crate::tenancy::{ClientAuth, ClientCredentials};

/// How many tokens without a session may wait for a core, and how many more for one of those places.
const SIGNING_PLACES: usize = 64;
const SIGNING_WAITERS: usize = 4096;

/// Signs access tokens.
#[derive(Clone)]
pub(crate) struct Signer {
    store: Store,
    client_auth: ClientAuth,
    places: Admission,
}

impl Signer {
    pub fn new(store: &Store, client_auth: &ClientAuth) -> Self {
        Self {
            store: store.clone(),
            client_auth: client_auth.clone(),
            places: Admission::new(SIGNING_PLACES, SIGNING_WAITERS),
        }
    }

    /// For a client that wants a new session or token.
    pub fn claim_to_issue(&self, credentials: &ClientCredentials) -> Claim {
        self.store.peek(|reader| {
            let party = self
                .client_auth
                .identify(reader, credentials)
                .map_or(Party::Strangers, |client| Party::Tenant(client.tenant));
            party.claim(Priority::Low, reader.settings)
        })
    }

    /// Comes before signing a token that needs no write. All that such work waits for is a core, and the runtime's
    /// queue has neither a bound nor an order. So while that is backed up, only those who hold a place stand in it.
    pub async fn await_turn_to_sign(&self, credentials: &ClientCredentials) -> Result<(), Error> {
        if Handle::current().metrics().global_queue_depth() > 0 || self.places.is_full() {
            let place = self.places.enter(self.claim_to_issue(credentials)).await?;
            tokio::task::yield_now().await;
            place.finish(Duration::ZERO);
        }
        Ok(())
    }
}
