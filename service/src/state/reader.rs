//! What a query sees: one version of the state, at one time, with its keys opened.

use quorate_domain::{KeyRing, TenantView, Timestamp, View};

use super::keys::OpenRing;
use super::replica::Replica;
use super::vault::{DataKey, MasterKey};
use crate::base::Error;
use crate::settings::Settings;

/// One version of the state, at one time.
pub(crate) struct Reader<'a> {
    pub view: View<'a>,
    pub now: Timestamp,
    pub settings: &'a Settings,
    master_key: &'a MasterKey,
    pub(super) replica: &'a Replica,
}

impl<'a> Reader<'a> {
    pub(super) fn new(replica: &'a Replica, now: Timestamp, settings: &'a Settings, master_key: &'a MasterKey) -> Self {
        Self { view: View::new(&replica.state), now, settings, master_key, replica }
    }

    /// The key ring, for an answer that shows which keys are in it.
    pub fn ring(&self) -> Result<&'a OpenRing, Error> {
        self.records()?;
        self.replica.ring(self.master_key, &self.settings.token_headers)
    }

    /// The keys' records.
    pub fn records(&self) -> Result<&'a KeyRing, Error> {
        self.view.key_ring().ok_or(Error::Starting)
    }

    /// The key ring, for an answer that a rotation would not change.
    pub fn any_ring(&self) -> Result<&'a OpenRing, Error> {
        self.replica.ring(self.master_key, &self.settings.token_headers).inspect_err(|_| self.view.needs_latest())
    }

    pub fn tenant(&self, id: &str) -> Result<TenantView<'_, 'a>, Error> {
        self.view.tenant(id).ok_or(Error::NotFound("tenant"))
    }

    pub fn data_key(&self) -> Result<&'a DataKey, Error> {
        Ok(&self.any_ring()?.data_key)
    }
}
