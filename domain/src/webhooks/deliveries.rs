//! How far through the journal each webhook has got.
//!
//! A **delivery** is a run of events that travels as one message. It is logged before it is sent, so every leader sends
//! the same message, and it stays open until the receiver takes it. One that a later delivery overtakes is set aside:
//! it stays open, and holds up nothing.
//!
//! None of this is fenced: a leader that has missed it only sends some events again.

use super::drop_expired;
use crate::apply::{DONE, Ruling, Step};
use crate::audit::Act;
use crate::format::format_of_webhook;
use crate::model::report_delivery::Result as Report;
use crate::model::webhook::Disabled;
use crate::model::{AdvanceWebhook, Delivery, Event, OpenDelivery, Refusal, ReportDelivery, Webhook};
use crate::{State, View};

const EVENTS_PER_DELIVERY: usize = 100;
/// Of one webhook. At either limit, further events wait in the journal.
const MAX_QUEUED: usize = 32;
const MAX_OPEN: usize = 1000;

/// An enabled webhook that has something to be sent.
#[derive(Debug, Clone, Copy)]
pub struct Backlog<'a> {
    pub webhook: &'a Webhook,
    /// Whether a new delivery can be opened: there are events for one, and there is room.
    pub can_open: bool,
}

impl State {
    /// Passes over events without a delivery: those that the webhook does not want, or any while a member reads only
    /// format 1.
    pub(crate) fn advance_webhook(&mut self, command: AdvanceWebhook, step: &mut Step) -> Ruling {
        let webhook = self.webhook_mut(&command.tenant, &command.id)?;
        webhook.delivered = webhook.delivered.max(command.delivered);
        step.reveals_only(0);
        DONE
    }

    pub(crate) fn open_delivery(&mut self, command: OpenDelivery, step: &mut Step) -> Ruling {
        step.reveals_only(0);
        let fits = |delivery: &Delivery| delivery.after < delivery.last && delivery.last <= self.journal.head;
        let delivery = command.delivery.filter(fits).ok_or(Refusal::Malformed)?;
        let webhook = self.webhook_mut(&command.tenant, &command.id)?;
        if delivery.after != webhook.delivered || !has_room(webhook) {
            return Err(Refusal::Stale.into());
        }
        webhook.delivered = delivery.last;
        webhook.deliveries.push(delivery);
        drop_expired(&mut webhook.previous_secrets, step.now);
        DONE
    }

    /// A report is stale if its delivery has been closed or split since, on the word of another leader.
    pub(crate) fn report_delivery(&mut self, command: ReportDelivery, step: &mut Step) -> Ruling {
        step.reveals_only(0);
        let (sent, report) = command.delivery.zip(command.result).ok_or(Refusal::Malformed)?;
        let missed = match report {
            Report::GivenUp(_) => self.in_delivery(self.webhook(&command.tenant, &command.id)?, sent).count() as u64,
            _ => 0,
        };
        let webhook = self.webhook_mut(&command.tenant, &command.id)?;
        let same = |open: &Delivery| (open.after, open.last) == (sent.after, sent.last);
        let at = webhook.deliveries.iter().position(same).ok_or(Refusal::Stale)?;
        match report {
            Report::Taken(_) => {
                webhook.deliveries.remove(at);
                webhook.deliveries[..at].iter_mut().for_each(|earlier| earlier.set_aside = true);
                webhook.retry_at_ms = None;
            }
            Report::GivenUp(_) => {
                webhook.missed += missed;
                webhook.deliveries.remove(at);
            }
            Report::SplitAfter(number) => {
                if number <= sent.after || sent.last <= number || !can_split(webhook) {
                    return Err(Refusal::Malformed.into());
                }
                let whole = webhook.deliveries[at];
                webhook.deliveries[at].after = number;
                webhook.deliveries.insert(at, Delivery { last: number, ..whole });
            }
            Report::SetAside(_) => webhook.deliveries[at].set_aside = true,
            Report::WaitMs(wait_ms) => webhook.retry_at_ms = Some(step.now.plus_ms(wait_ms).0),
            Report::Gone(_) if webhook.disabled.is_some() => {}
            Report::Gone(_) => {
                webhook.disabled = Some(Disabled { at_ms: step.now.0, gone: true });
                step.tenant.clone_from(&command.tenant);
                step.act = Some(Act::new("webhook.gone", &command.id));
            }
        }
        if command.tenant.is_empty() {
            self.retire_logout_channel(&command.id);
        }
        DONE
    }

    /// Counts an event that has left the journal against each webhook that still awaited it.
    pub(crate) fn count_as_missed(&mut self, event: &Event) {
        let awaits = |webhook: &&Webhook| {
            let open = |delivery: &Delivery| delivery.after < event.number && event.number <= delivery.last;
            // Release 1 counts nothing, and may be applying this sweep too unless the record is already beyond it.
            format_of_webhook(webhook) > 1
                && webhook.wants(event)
                && (event.number > webhook.delivered || webhook.deliveries.iter().any(open))
        };
        let realms = match event.tenant.as_str() {
            _ if event.orphaned => Vec::new(),
            "" => self.tenants.with_webhooks().collect(),
            own => Vec::from_iter(self.tenants.get(own)),
        };
        let channel = self.logout_channels.get(&event.client_id).filter(|_| event.logout_claims_json.is_some());
        let awaiting = realms.into_iter().flat_map(|realm| realm.webhooks.values()).chain(channel).filter(awaits);
        for (tenant, id) in awaiting.map(|webhook| (webhook.tenant.clone(), webhook.id.clone())).collect::<Vec<_>>() {
            self.webhook_mut(&tenant, &id).into_iter().for_each(|webhook| webhook.missed += 1);
        }
    }

    pub(super) fn backlog<'w>(&self, webhook: &'w Webhook) -> Option<Backlog<'w>> {
        let can_open = self.events_for(webhook, webhook.delivered).next().is_some() && has_room(webhook);
        let has_work = can_open || !webhook.deliveries.is_empty();
        (has_work && webhook.disabled.is_none()).then_some(Backlog { webhook, can_open })
    }

    /// The part of the journal that the webhook goes through, whether or not it wants each event.
    fn events_for<'a>(&'a self, webhook: &Webhook, after: u64) -> impl Iterator<Item = &'a Event> + use<'a> {
        let of_tenant = self.tenants.get(&webhook.tenant).map(|realm| self.journal.of_tenant(&realm.tenant, after));
        let of_client = webhook.logout.as_ref().map(|_| self.journal.logouts(&webhook.id, after));
        of_tenant.into_iter().flatten().chain(of_client.into_iter().flatten())
    }

    fn in_delivery<'a, 'w>(
        &'a self,
        webhook: &'w Webhook,
        delivery: Delivery,
    ) -> impl Iterator<Item = &'a Event> + use<'a, 'w> {
        let run = self.events_for(webhook, delivery.after).take_while(move |event| event.number <= delivery.last);
        run.filter(|event| webhook.wants(event))
    }
}

impl<'a> View<'a> {
    /// Those of every tenant's webhooks, and of the logout channels.
    pub fn backlogs(&self) -> impl Iterator<Item = Backlog<'a>> + use<'a> {
        let state = self.state;
        let webhooks = state.tenants.with_webhooks().flat_map(|realm| realm.webhooks.values());
        webhooks.chain(state.logout_channels.values()).filter_map(move |webhook| state.backlog(webhook))
    }

    /// With no `tenant`, the logout channel of the client `id`.
    pub fn webhook(&self, tenant: &str, id: &str) -> Option<&'a Webhook> {
        self.needs_latest();
        self.state.webhook(tenant, id).ok()
    }

    pub fn backlog(&self, webhook: &'a Webhook) -> Option<Backlog<'a>> {
        self.state.backlog(webhook)
    }

    /// The delivery that would be opened next. A logout token tells of one session.
    pub fn next_delivery(&self, webhook: &Webhook, leeway_ms: u64) -> Option<Delivery> {
        let most = if webhook.logout.is_some() { 1 } else { EVENTS_PER_DELIVERY };
        let last = self.state.events_for(webhook, webhook.delivered).take(most).last()?;
        self.reveal(last.fence);
        Some(Delivery { after: webhook.delivered, last: last.number, leeway_ms, set_aside: false })
    }

    /// What the delivery's message holds. Each event is revealed.
    pub fn events_in(&self, webhook: &Webhook, delivery: Delivery) -> Vec<&'a Event> {
        self.state.in_delivery(webhook, delivery).inspect(|event| self.reveal(event.fence)).collect()
    }

    /// Whether the receiver has yet to take an event that it wants.
    pub fn is_pending(&self, webhook: &Webhook) -> bool {
        let mut later = self.state.events_for(webhook, webhook.delivered).inspect(|event| self.reveal(event.fence));
        webhook.deliveries.iter().any(|delivery| !self.events_in(webhook, *delivery).is_empty())
            || later.any(|event| webhook.wants(event))
    }
}

/// Whether there is room for one of the webhook's deliveries to become two.
pub fn can_split(webhook: &Webhook) -> bool {
    webhook.deliveries.len() < MAX_OPEN
}

fn has_room(webhook: &Webhook) -> bool {
    can_split(webhook) && webhook.deliveries.iter().filter(|delivery| !delivery.set_aside).count() < MAX_QUEUED
}
