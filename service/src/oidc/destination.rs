//! Where a client may have its people sent after a sign-in or a sign-out.

use quorate_raft::Consistency;
use url::Url;

use crate::base::{Error, Secret};
use crate::state::Store;
use crate::tenancy::clients::listed;
use crate::tenancy::{ClientAuth, ClientCredentials};

/// A URL at one of the origins that a client lists. Only [`Destinations::check`] makes one.
#[derive(Debug, Clone)]
pub struct Destination(Url);

/// Checks where a browser is to be sent.
#[derive(Clone)]
pub struct Destinations {
    store: Store,
    client_auth: ClientAuth,
}

impl Destinations {
    pub(crate) fn new(store: &Store, client_auth: &ClientAuth) -> Self {
        Self { store: store.clone(), client_auth: client_auth.clone() }
    }

    /// Resolves `place` against the client's home, and refuses it unless the client lists its origin.
    pub async fn check(&self, client: &ClientCredentials, field: &str, place: &str) -> Result<Destination, Error> {
        let url = self
            .store
            .read(Consistency::Default, |reader| Ok(listed(*self.client_auth.authenticate(reader, client)?, place)))
            .await?;
        url.map(Destination).ok_or_else(|| {
            Error::Invalid(format!("{field}: it must lead to the application's home, or one of its allowed_origins"))
        })
    }
}

impl Destination {
    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    /// The same place with this parameter, in place of any that it had of that name.
    pub fn with(mut self, name: &str, value: &Secret) -> Secret {
        let others: Vec<_> = self.0.query_pairs().into_owned().filter(|(own, _)| own != name).collect();
        self.0.query_pairs_mut().clear().extend_pairs(others).append_pair(name, value.expose());
        Secret::new(self.0.into())
    }
}
