//! The journal: each revocation and policy change, numbered in the order of the log.
//!
//! An event stays for as long as a token that it concerns may be valid. So the whole journal is the current set of
//! revocations, and its tail is what a reader has yet to see.

use std::iter;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use crate::apply::Step;
use crate::ids::Timestamp;
use crate::keys::last_expiry;
use crate::model::{Client, Event, EventKind, ShareKind, Tenant};
use crate::{State, View};

/// Lets a reader that was away for a while resume.
const KEPT_MS: u64 = 10 * 60_000;
/// How long a webhook's receiver has to take an event.
pub const KEPT_FOR_WEBHOOKS_MS: u64 = 24 * 3_600_000;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Journal {
    by_number: OrdMap<u64, Arc<Event>>,
    by_tenant: OrdSet<(String, u64)>,
    /// The events that call for a logout token, by client.
    logouts: OrdSet<(String, u64)>,
    by_removal: OrdSet<(Timestamp, u64)>,
    pub head: u64,
    /// The greatest number that has been swept.
    pub swept: u64,
}

impl Journal {
    pub fn after(&self, number: u64) -> impl Iterator<Item = &Event> {
        self.by_number.range(number.saturating_add(1)..).map(|(_, event)| event.as_ref())
    }

    /// The tenant's own events and those of every tenant, in order.
    pub fn of_tenant<'a>(&'a self, tenant: &Tenant, after: u64) -> impl Iterator<Item = &'a Event> + use<'a> {
        let first = after.saturating_add(1);
        let numbers = |id: &str| {
            self.by_tenant
                .range((id.to_owned(), first)..=(id.to_owned(), u64::MAX))
                .map(|(_, number)| *number)
                .peekable()
        };
        let (mut own, mut shared) = (numbers(&tenant.id), numbers(""));
        let merged = iter::from_fn(move || {
            shared.next_if(|next| own.peek().is_none_or(|own| next < own)).or_else(|| own.next())
        });
        let start = tenant.journal_start;
        let own = move |event: &&Event| is_news(event, start);
        merged.filter_map(|number| self.by_number.get(&number)).map(AsRef::as_ref).filter(own)
    }

    pub fn logouts<'a>(&'a self, client_id: &str, after: u64) -> impl Iterator<Item = &'a Event> + use<'a> {
        let keys =
            self.logouts.range((client_id.to_owned(), after.saturating_add(1))..=(client_id.to_owned(), u64::MAX));
        keys.filter_map(|(_, number)| self.by_number.get(number)).map(AsRef::as_ref)
    }

    pub fn insert(&mut self, event: Event) {
        if event.logout_claims_json.is_some() {
            self.logouts.insert((event.client_id.clone(), event.number));
        }
        if !event.orphaned {
            self.by_tenant.insert((event.tenant.clone(), event.number));
        }
        self.by_removal.insert((Timestamp(event.kept_until_ms), event.number));
        self.by_number.insert(event.number, Arc::new(event));
    }

    pub fn first_removable(&self, mark: Timestamp) -> Option<(Timestamp, u64)> {
        self.by_removal.get_min().copied().filter(|(at, _)| *at <= mark)
    }

    fn remove(&mut self, key @ (_, number): (Timestamp, u64)) -> Option<Arc<Event>> {
        self.by_removal.remove(&key);
        self.swept = self.swept.max(number);
        let event = self.by_number.remove(&number)?;
        self.by_tenant.remove(&(event.tenant.clone(), number));
        self.logouts.remove(&(event.client_id.clone(), number));
        Some(event)
    }
}

/// Whether a tenant that was made after the event numbered `start` is told of this one. An earlier tenant's tokens name
/// the same id, so a verifier must hear that they are dead, though no more than that.
fn is_news(event: &Event, start: u64) -> bool {
    event.number > start
        || matches!(event.kind(), EventKind::ClientRevoked | EventKind::KeyRevoked | EventKind::ShareRevoked)
}

impl State {
    pub(crate) fn sweep_journal(&mut self, limit: u32) {
        for _ in 0..limit {
            let Some(key) = self.journal.first_removable(self.sweep_mark) else { break };
            if let Some(event) = self.journal.remove(key) {
                self.count_as_missed(&event);
            }
        }
    }

    /// Adds an event, which makes the write a fenced one.
    pub(crate) fn publish(&mut self, kind: EventKind, event: Event, step: &mut Step) {
        let awaited = event.logout_claims_json.is_some() || self.tenants.has_webhooks(&event.tenant);
        let kept_until = step.now.plus_ms(if awaited { KEPT_FOR_WEBHOOKS_MS } else { KEPT_MS });
        self.journal.head += 1;
        self.journal.insert(Event {
            number: self.journal.head,
            at_ms: step.now.0,
            kind: kind.into(),
            kept_until_ms: kept_until.0.max(event.expires_at_ms),
            fence: step.fence(),
            ..event
        });
    }

    /// For one user, or with no `subject`, for all of the tenant's.
    pub(crate) fn publish_policy_change(&mut self, tenant: &str, subject: &str, step: &mut Step) {
        let (tenant, subject, expires_at_ms) =
            (tenant.to_owned(), subject.to_owned(), self.horizon(tenant, step.now).0);
        self.publish(EventKind::PolicyChanged, Event { tenant, subject, expires_at_ms, ..Event::default() }, step);
    }

    /// When every token that the tenant has had so far will have expired, those from shared clients included.
    pub(crate) fn horizon(&self, tenant: &str, now: Timestamp) -> Timestamp {
        let owners = self.shares.after(ShareKind::Client, "").map(|share| share.owner.as_str());
        let longest_s = owners.chain([tenant]).filter_map(|id| Some(self.tenants.get(id)?.tenant.longest_lifetime_s));
        last_expiry(longest_s.fold(self.key_ring.default_lifetime_s, u64::max), now)
    }

    /// Tells each tenant that the client serves.
    pub(crate) fn publish_end_of(&mut self, client: &Client, step: &mut Step) {
        let guests = self.shares.get(ShareKind::Client, &client.id).map(|share| self.guests_of(share));
        let expires_at_ms = self.horizon(&client.tenant, step.now).0;
        for tenant in iter::once(client.tenant.clone()).chain(guests.unwrap_or_default()) {
            let (client_id, id) = (client.id.clone(), client.incarnation.to_be_bytes().into());
            let event = Event { tenant, client_id, id, expires_at_ms, ..Event::default() };
            self.publish(EventKind::ClientRevoked, event, step);
        }
    }
}

impl<'a> View<'a> {
    /// The number of the last event. It says nothing of what that is, so it reveals no write.
    pub fn journal_head(&self) -> u64 {
        self.state.journal.head
    }

    /// Whether every event after this number is still there.
    pub fn can_resume(&self, after: u64) -> bool {
        (self.state.journal.swept..=self.state.journal.head).contains(&after)
    }

    /// The events of every tenant. Each that is taken is revealed.
    pub fn events(&self, after: u64) -> impl Iterator<Item = &'a Event> {
        self.state.journal.after(after).inspect(|event| self.reveal(event.fence))
    }

    /// The events of the tenants that a client serves. Each that is taken is revealed.
    pub fn events_served_by<'v>(&'v self, client: &'a Client, after: u64) -> impl Iterator<Item = &'a Event> + 'v {
        let share = self.share(ShareKind::Client, &client.id);
        let served = move |event: &&Event| {
            let listed = event.tenant == client.tenant || share.is_some_and(|share| share.serves(&event.tenant));
            let told =
                || self.state.tenants.get(&event.tenant).is_some_and(|it| is_news(event, it.tenant.journal_start));
            event.tenant.is_empty()
                || share.is_some_and(|it| it.everyone.is_some())
                || (listed && !event.orphaned && told())
        };
        self.state.journal.after(after).filter(served).inspect(|event| self.reveal(event.fence))
    }
}
