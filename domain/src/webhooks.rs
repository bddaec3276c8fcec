//! A tenant's webhooks, and how far through the journal each has got.

use crate::apply::{DONE, Ruling, Step};
use crate::model::{AdvanceWebhook, CreateWebhook, DeleteWebhook, Refusal, Webhook, outcome};
use crate::{State, View};

const MAX_PER_TENANT: usize = 10;

impl State {
    pub(crate) fn create_webhook(&mut self, command: CreateWebhook, step: &mut Step) -> Ruling {
        let webhook = command.webhook.ok_or(Refusal::Malformed)?;
        step.require_admin(&webhook.tenant)?;
        step.audit("webhook.create", &webhook.id);
        if self.tenants.realm(&webhook.tenant)?.webhooks.len() >= MAX_PER_TENANT {
            return Err(Refusal::TenantFull.about("webhooks"));
        }
        let webhook = Webhook { delivered: self.journal.head, created_at_ms: step.now.0, ..webhook };
        self.tenants
            .change_webhooks(&webhook.tenant, |webhooks| webhooks.insert(webhook.id.clone(), webhook.clone()))?;
        Ok(outcome::Kind::Webhook(webhook))
    }

    pub(crate) fn delete_webhook(&mut self, command: DeleteWebhook, step: &mut Step) -> Ruling {
        step.require_admin(&command.tenant)?;
        step.audit("webhook.delete", &command.id);
        self.tenants
            .change_webhooks(&command.tenant, |webhooks| webhooks.remove(&command.id))?
            .ok_or(Refusal::NotFound)?;
        self.last_erasure = step.fence();
        DONE
    }

    /// Not fenced: a leader that has missed it only sends some events again.
    pub(crate) fn advance_webhook(&mut self, command: AdvanceWebhook, step: &mut Step) -> Ruling {
        let webhook =
            self.tenants.realm_mut(&command.tenant)?.webhooks.get_mut(&command.id).ok_or(Refusal::NotFound)?;
        webhook.delivered = webhook.delivered.max(command.delivered);
        step.reveals_only(0);
        DONE
    }
}

impl<'a> View<'a> {
    /// The tenant and the id of each webhook that may have events to be sent.
    pub fn webhooks_behind(&self) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        let state = self.state;
        state.tenants.with_webhooks().flat_map(move |realm| {
            let behind =
                move |webhook: &&Webhook| state.journal.of_tenant(&realm.tenant, webhook.delivered).next().is_some();
            realm.webhooks.values().filter(behind).map(|webhook| (webhook.tenant.as_str(), webhook.id.as_str()))
        })
    }
}
