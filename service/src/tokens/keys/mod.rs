//! Signing keys: publishing, rotating, importing and invalidating them.

mod import;
mod manage;
mod schedule;
mod show;

use std::sync::Arc;

use quorate_raft::Consistency;

use crate::base::Error;
use crate::state::{Jwks, Store};

pub use self::import::KeyImport;
pub use self::manage::{Invalidated, Rotated, Rotation};
pub use self::show::KeyInfo;

/// Manages the signing keys.
#[derive(Clone)]
pub struct Keys {
    store: Store,
}

impl Keys {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone() }
    }

    pub async fn jwks(&self) -> Result<Arc<Jwks>, Error> {
        self.store.read(Consistency::Default, |reader| Ok(reader.ring()?.jwks.clone())).await
    }
}
