//! Shares: the audiences, issuers, clients and imported keys that an operator has opened to other tenants.
//!
//! Each keeps its **owner**, and the other tenants are its **guests**. Nothing is stored for each guest of a share that
//! is open to all, so making a tenant costs the same however much is shared.
//!
//! A guest's token lists the shares that it rests on, each as a [`ShareId`], and stands only while all of them do.
//! An id is the share's number, and then the guest's grant combined with the incarnation of the guest's built-in client.
//! So it stops standing, for good, when the guest is taken off the share, suspended or deleted.

mod rules;
mod view;

use std::ops::Bound;
use std::sync::Arc;

use imbl::OrdMap;

use crate::ids::{Incarnation, ShareId};
use crate::model::{Algorithm, Client, Key, KeyState, Share, ShareKind};
use crate::{State, built_in_client_id};

pub use view::Title;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Shares {
    /// By kind, and then by name.
    by_name: [OrdMap<String, Arc<Share>>; 3],
    by_number: OrdMap<u32, Arc<Share>>,
}

impl Shares {
    pub fn get(&self, kind: ShareKind, name: &str) -> Option<&Arc<Share>> {
        self.by_name[kind as usize].get(name)
    }

    /// Those of one kind whose names come after `name`.
    pub fn after(&self, kind: ShareKind, name: &str) -> impl Iterator<Item = &Arc<Share>> + use<'_> {
        self.by_name[kind as usize].range((Bound::Excluded(name.to_owned()), Bound::Unbounded)).map(|(_, share)| share)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Share>> {
        self.by_number.values()
    }

    pub fn put(&mut self, share: Share) {
        let share = Arc::new(share);
        self.by_number.insert(share.number, share.clone());
        self.by_name[share.kind() as usize].insert(share.name.clone(), share);
    }

    pub fn remove(&mut self, kind: ShareKind, name: &str) {
        self.by_name[kind as usize].remove(name).iter().for_each(|share| drop(self.by_number.remove(&share.number)));
    }
}

impl State {
    /// The tenant that a client id, an audience or an issuer belongs to.
    pub(crate) fn owner_of(&self, name: &str) -> Option<&str> {
        let shared = self.shares.get(ShareKind::Name, name).map(|share| share.owner.as_str());
        shared.or_else(|| self.clients.owner_of(name))
    }

    pub(crate) fn is_shared_with(&self, kind: ShareKind, name: &str, tenant: &str) -> bool {
        self.shares.get(kind, name).is_some_and(|share| share.serves(tenant))
    }

    pub(crate) fn serves(&self, client: &Client, tenant: &str) -> bool {
        client.tenant == tenant || self.is_shared_with(ShareKind::Client, &client.id, tenant)
    }

    /// The key that signs the tenant's tokens of `algorithm`: its own, or else the latest that is shared with it, or
    /// else the cluster's.
    pub(crate) fn signing_key(&self, algorithm: Algorithm, tenant: &str) -> Option<&Key> {
        let own = self.key_ring.signing(algorithm, tenant);
        if own.is_some_and(|key| !key.tenant.is_empty()) {
            return own;
        }
        let shared = self.shares.by_name[ShareKind::Key as usize].values().filter(|share| share.serves(tenant));
        let keys = shared.filter_map(|share| self.key_ring.get(&share.name));
        let signing = keys.filter(|key| key.algorithm() == algorithm && key.state() == KeyState::Active);
        signing.max_by_key(|key| key.activated_at_ms).or(own)
    }

    /// What the tenant's tokens call this share, if it is one of its guests.
    pub(crate) fn share_id(&self, share: &Share, tenant: &str) -> Option<ShareId> {
        let grant = share.grant_of(tenant).filter(|_| share.owner != tenant)?;
        Some(ShareId::new(share.number, grant ^ self.clients.get(&built_in_client_id(tenant))?.incarnation))
    }

    /// Whether a token of this tenant that rests on this share still may.
    pub(crate) fn stands(&self, id: ShareId, tenant: &str) -> bool {
        let (number, combined) = id.parts();
        let grant = self.shares.by_number.get(&number).and_then(|share| share.grant_of(tenant));
        let built_in = grant.and_then(|grant| self.clients.incarnation(Incarnation(grant ^ combined)));
        built_in.is_some_and(|client| client.tenant == tenant && !client.suspended)
    }

    /// The same for all that a session rests on.
    pub(crate) fn all_stand(&self, ids: &[Vec<u8>], tenant: &str) -> bool {
        ids.iter().all(|id| ShareId::from_bytes(id).is_some_and(|id| self.stands(id, tenant)))
    }

    /// For a share that is open to all, this visits every tenant.
    pub(crate) fn guests_of(&self, share: &Share) -> Vec<String> {
        let mut guests: Vec<_> = match share.everyone {
            Some(_) => self.tenants.after("").map(|realm| realm.tenant.id.clone()).collect(),
            None => share.guests.iter().map(|guest| guest.tenant.clone()).collect(),
        };
        guests.retain(|tenant| *tenant != share.owner);
        guests
    }
}
