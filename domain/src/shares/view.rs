//! Queries on shares. A token may rest on a share that this state has yet to see, so it is refused only on the latest.

use crate::View;
use crate::ids::ShareId;
use crate::model::{Algorithm, Client, Key, Share, ShareKind};

/// By what right a tenant's token names or uses something.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Title {
    Own,
    Guest(ShareId),
}

impl Title {
    pub fn share(self) -> Option<ShareId> {
        if let Self::Guest(id) = self { Some(id) } else { None }
    }
}

impl<'a> View<'a> {
    pub fn share(&self, kind: ShareKind, name: &str) -> Option<&'a Share> {
        let share = self.state.shares.get(kind, name);
        // Sharing is fenced, so that there is none needs no barrier.
        self.reveal(share.map_or(self.state.last_erasure, |share| share.fence));
        share.map(AsRef::as_ref)
    }

    /// Those of one kind whose names come after `after`.
    pub fn shares(&self, kind: ShareKind, after: &str) -> impl Iterator<Item = &'a Share> + use<'a> {
        self.needs_latest();
        self.state.shares.after(kind, after).map(AsRef::as_ref)
    }

    /// Whether the client is the tenant's own, or is shared with it.
    pub fn serves(&self, client: &Client, tenant: &str) -> bool {
        client.tenant == tenant || self.share(ShareKind::Client, &client.id).is_some_and(|share| share.serves(tenant))
    }

    /// The tenant's title to the client's own id, to one of its audiences, or to its issuer.
    pub fn title_to_name(&self, client: &Client, name: &str, tenant: &str) -> Option<Title> {
        let own = client.tenant == tenant && !client.borrowed_names.iter().any(|borrowed| borrowed == name);
        if own || self.state.owner_of(name) == Some(tenant) {
            return Some(Title::Own);
        }
        self.guest_of(if name == client.id { ShareKind::Client } else { ShareKind::Name }, name, tenant)
    }

    /// The tenant's title to an audience, whichever client names it.
    pub fn title_to_audience(&self, name: &str, tenant: &str) -> Option<Title> {
        let own = (self.state.owner_of(name) == Some(tenant)).then_some(Title::Own);
        own.or_else(|| self.guest_of(ShareKind::Name, name, tenant))
    }

    /// The key that signs the tenant's tokens of `algorithm`.
    pub fn signing_key(&self, algorithm: Algorithm, tenant: &str) -> Option<(&'a Key, Title)> {
        self.key_ring()?;
        let key = self.state.signing_key(algorithm, tenant)?;
        let own = key.tenant.is_empty() || key.tenant == tenant;
        Some((key, if own { Title::Own } else { self.guest_of(ShareKind::Key, &key.kid, tenant)? }))
    }

    /// Whether this key may sign for the tenant.
    pub fn speaks_for(&self, key: &Key, tenant: &str) -> bool {
        let own = key.tenant.is_empty() || key.tenant == tenant;
        own || self.guest_of(ShareKind::Key, &key.kid, tenant).is_some()
    }

    /// Whether a token of this tenant that rests on these shares still may.
    pub fn shares_stand(&self, ids: &[ShareId], tenant: &str) -> bool {
        self.found(ids.iter().all(|id| self.state.stands(*id, tenant)).then_some(())).is_some()
    }

    /// Whether a client id or an audience belongs to another tenant, and is not shared with `tenant`.
    pub fn is_foreign(&self, name: &str, tenant: &str) -> bool {
        let foreign = self.state.owner_of(name).is_some_and(|owner| owner != tenant)
            && !self.shares_of_audience(name).any(|share| share.serves(tenant));
        if foreign {
            self.needs_latest();
        }
        foreign
    }

    /// Whether the tenant owns this audience, or with `guests` may use it at all. One that is not shared can be in no
    /// token but its owner's.
    pub fn admits_to_audience(&self, audience: &str, tenant: &str, guests: bool) -> bool {
        let mut shares = self.shares_of_audience(audience).peekable();
        let admitted =
            shares.peek().is_none() || shares.any(|share| share.owner == tenant || (guests && share.serves(tenant)));
        if !admitted {
            self.shares_of_audience(audience).for_each(|share| self.reveal(share.fence));
        }
        admitted
    }

    /// The tenant that a client id or an audience belongs to.
    pub fn owner_of(&self, name: &str) -> Option<&'a str> {
        self.state.owner_of(name)
    }

    /// A shared client's id is the audience of some of its tokens.
    fn shares_of_audience(&self, name: &str) -> impl Iterator<Item = &'a Share> {
        let shares = &self.state.shares;
        [ShareKind::Name, ShareKind::Client].into_iter().filter_map(move |kind| Some(&**shares.get(kind, name)?))
    }

    fn guest_of(&self, kind: ShareKind, name: &str, tenant: &str) -> Option<Title> {
        let share = self.state.shares.get(kind, name);
        self.found(share.and_then(|share| self.state.share_id(share, tenant))).map(Title::Guest)
    }
}
