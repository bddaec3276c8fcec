//! Giving shares and taking them away. Only a `super` does either, and each change is fenced.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::apply::{DONE, Ruling, Step};
use crate::model::share::Guest;
use crate::model::{Event, EventKind, KeyState, PutShare, Refusal, Refused, Share, ShareKind, Sharing, outcome};
use crate::{DEFAULT_TENANT, Grantee, Outdated, State};

/// Of each kind. Suspending or deleting a tenant looks at them all.
const MAX_SHARES: usize = 1000;

impl State {
    pub(crate) fn put_share(&mut self, command: PutShare, step: &mut Step) -> Ruling {
        step.caller.require_super()?;
        let (kind, name) = (command.kind(), &command.name);
        let owner = match kind {
            ShareKind::Name => {
                step.audit(if command.sharing.is_some() { "api.share" } else { "api.delete" }, name);
                self.owner_for(name, &command.owner)?
            }
            ShareKind::Key => {
                step.audit("key.share", name);
                let key = self.key_ring.get(name).ok_or(Refusal::NotFound)?;
                if key.tenant.is_empty() {
                    return Err(Refusal::WrongState.about("the cluster's own, which signs for every tenant"));
                }
                if key.state() == KeyState::Invalidated {
                    return Err(Refusal::WrongState.about(key.state().label()));
                }
                key.tenant.clone()
            }
            ShareKind::Client => return Err(Refusal::Malformed.into()),
        };
        match &command.sharing {
            Some(sharing) => self.check_sharing(kind, name, sharing)?,
            None => drop(self.shares.get(kind, name).filter(|share| !share.retired).ok_or(Refusal::NotFound)?),
        }
        let old = self.shares.get(kind, name).cloned();
        self.share(kind, name, &owner, command.sharing.as_ref(), step);
        let is_unheld = kind == ShareKind::Name && self.owner_of(name).is_none();
        if let Some(old) = old.filter(|_| is_unheld) {
            self.store_share(Share { guests: Vec::new(), everyone: None, retired: true, ..Share::clone(&old) }, step);
        }
        if kind == ShareKind::Key {
            // Another key may now sign for some tenants, and whoever signs waits on the ring's version.
            self.change_ring(step, |_, _| ());
        }
        self.shares.get(kind, name).map_or(DONE, |share| Ok(outcome::Kind::Share(Share::clone(share))))
    }

    /// Comes before [`Self::share`], and before anything else is changed.
    pub(crate) fn check_sharing(&self, kind: ShareKind, name: &str, sharing: &Sharing) -> Result<(), Refused> {
        if sharing.tenants.iter().any(|tenant| self.tenants.get(tenant).is_none()) {
            return Err(Refusal::Stale.into());
        }
        let others = self.shares.after(kind, "").filter(|share| !share.retired && share.name != name);
        if others.count() >= MAX_SHARES {
            return Err(Refusal::TenantFull.about("shares"));
        }
        Ok(())
    }

    /// A guest that stays keeps its grant, and so its tokens. A name that is shared with nobody keeps its record, which
    /// reserves it for its owner.
    pub(crate) fn share(&mut self, kind: ShareKind, name: &str, owner: &str, to: Option<&Sharing>, step: &mut Step) {
        let old = self.shares.get(kind, name).cloned();
        let to = to.filter(|sharing| kind == ShareKind::Name || sharing.everyone || !sharing.tenants.is_empty());
        let new = to.map(|sharing| {
            let blank = || Share {
                kind: kind.into(),
                name: name.to_owned(),
                number: self.free_number(sharing.seed),
                created_at_ms: step.now.0,
                ..Share::default()
            };
            let old = old.as_deref().map_or_else(blank, Share::clone);
            let guest =
                |tenant: &String| Guest { tenant: tenant.clone(), grant: old.grant_of(tenant).unwrap_or(sharing.seed) };
            let (guests, everyone) = match sharing.everyone {
                true => (old.guests.clone(), old.everyone.or(Some(sharing.seed))),
                false => (sharing.tenants.iter().collect::<BTreeSet<_>>().into_iter().map(guest).collect(), None),
            };
            Share { owner: owner.to_owned(), guests, everyone, retired: false, ..old }
        });
        if let Some(old) = old.filter(|_| new.as_ref().is_none_or(|new| new.everyone.is_none())) {
            let mut leaving = self.guests_of(&old);
            leaving.retain(|tenant| new.as_ref().is_none_or(|new| new.grant_of(tenant).is_none()));
            for tenant in &leaving {
                self.publish_end_of_share(&old, tenant, step);
                self.drop_guest_policies(&old, tenant);
            }
            if !leaving.is_empty() {
                self.orphan_sessions(step);
            }
        }
        match new {
            Some(share) => self.store_share(share, step),
            None => self.shares.remove(kind, name),
        }
        (self.last_erasure, step.outdated) = (step.fence(), Outdated::All);
    }

    /// For a client that is being deleted, whose guests have been told.
    pub(crate) fn forget_shared_client(&mut self, id: &str) {
        let Some(share) = self.shares.get(ShareKind::Client, id).cloned() else { return };
        self.guests_of(&share).iter().for_each(|tenant| self.drop_guest_policies(&share, tenant));
        self.shares.remove(ShareKind::Client, id);
    }

    /// Says that the tenant's tokens from shared clients are dead. Those of its own clients die with their incarnations.
    pub(crate) fn publish_end_of_guest(&mut self, tenant: &str, step: &mut Step) {
        for share in self.shares.after(ShareKind::Client, "").cloned().collect::<Vec<_>>() {
            self.publish_end_of_share(&share, tenant, step);
        }
    }

    /// Leaves nothing for a later tenant of the same id to inherit.
    pub(crate) fn strike_from_shares(&mut self, tenant: &str, step: &mut Step) {
        let lists = |share: &Share| share.guests.binary_search_by(|guest| guest.tenant.as_str().cmp(tenant)).is_ok();
        let naming = self.shares.iter().filter(|share| share.owner == tenant || lists(share));
        for share in naming.cloned().collect::<Vec<_>>() {
            let mut share = Arc::unwrap_or_clone(share);
            share.guests.retain(|guest| guest.tenant != tenant);
            if share.owner == tenant {
                share.owner.clear();
            }
            self.store_share(share, step);
        }
        // A sweep can remove a tenant, and an answer names no share among its premises.
        if !self.shares.by_number.is_empty() {
            step.outdated = Outdated::All;
        }
    }

    fn store_share(&mut self, share: Share, step: &mut Step) {
        let (updated_at_ms, fence, journal_start) = (step.now.0, step.fence(), self.journal.head);
        self.shares.put(Share { updated_at_ms, fence, journal_start, ..share });
    }

    /// A name stays with the tenant that has it, unless it is only kept for that tenant and another is asked for.
    fn owner_for(&self, name: &str, asked: &str) -> Result<String, Refused> {
        let is_retired = self.shares.get(ShareKind::Name, name).is_some_and(|share| share.retired);
        let holder = if is_retired && !asked.is_empty() { self.clients.owner_of(name) } else { self.owner_of(name) };
        let owner = match (holder, asked) {
            (Some(owner), "") => owner,
            (None, "") => DEFAULT_TENANT,
            (Some(owner), asked) if !owner.is_empty() && owner != asked => return Err(Refusal::NameTaken.about(name)),
            (_, asked) => &self.tenants.get(asked).ok_or(Refusal::Stale)?.tenant.id,
        };
        Ok(owner.to_owned())
    }

    fn free_number(&self, seed: u64) -> u32 {
        let mut number = (seed ^ (seed >> 32)) as u32;
        while self.shares.by_number.contains_key(&number) {
            number = number.wrapping_add(1);
        }
        number
    }

    fn publish_end_of_share(&mut self, share: &Share, tenant: &str, step: &mut Step) {
        let Some(id) = self.share_id(share, tenant) else { return };
        let (expires_at_ms, tenant) = (self.horizon(tenant, step.now).0, tenant.to_owned());
        let client_id = if share.kind() == ShareKind::Client { share.name.clone() } else { String::new() };
        let event = Event { tenant, client_id, id: id.0.into(), expires_at_ms, ..Event::default() };
        self.publish(EventKind::ShareRevoked, event, step);
    }

    /// Otherwise they would go to the next client of that id.
    fn drop_guest_policies(&mut self, share: &Share, tenant: &str) {
        if share.kind() == ShareKind::Client {
            self.drop_policies_of(tenant, Grantee::Client(&share.name));
        }
    }
}
