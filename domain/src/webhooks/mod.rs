//! A tenant's webhooks, as its admins manage them. No change but a deletion is fenced: whoever sends reads the latest.

mod deliveries;
mod logout_channels;

use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::ids::Timestamp;
use crate::model::webhook::{Disabled, PreviousSecret};
use crate::model::{
    CreateWebhook, DeleteWebhook, EnableWebhook, Refusal, Refused, ReplaceWebhookSecret, Webhook, outcome,
};

pub use deliveries::{Backlog, can_split};

const MAX_PER_TENANT: usize = 10;
const MAX_PREVIOUS_SECRETS: usize = 4;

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

    /// A disabled webhook keeps its place in the journal. Enabling one also ends a wait that its receiver asked for.
    pub(crate) fn enable_webhook(&mut self, command: EnableWebhook, step: &mut Step) -> Ruling {
        step.require_admin(&command.tenant)?;
        step.audit(if command.enabled { "webhook.enable" } else { "webhook.disable" }, &command.id);
        let webhook = self.webhook_mut(&command.tenant, &command.id)?;
        let disabled = webhook.disabled.unwrap_or(Disabled { at_ms: step.now.0, gone: false });
        (webhook.disabled, webhook.retry_at_ms) = ((!command.enabled).then_some(disabled), None);
        Ok(outcome::Kind::Webhook(webhook.clone()))
    }

    /// Several secrets are kept, so that a caller who lost the reply and asks again does not end the one in use.
    pub(crate) fn replace_webhook_secret(&mut self, command: ReplaceWebhookSecret, step: &mut Step) -> Ruling {
        step.require_admin(&command.tenant)?;
        step.audit("webhook.replace_secret", &command.id);
        let webhook = self.webhook_mut(&command.tenant, &command.id)?;
        let expires_at_ms = step.now.plus_ms(command.keep_previous_ms).0;
        let mut previous = webhook.previous_secrets.clone();
        previous.insert(0, PreviousSecret { sealed_secret: webhook.sealed_secret.clone(), expires_at_ms });
        previous.iter_mut().for_each(|secret| secret.expires_at_ms = secret.expires_at_ms.min(expires_at_ms));
        drop_expired(&mut previous, step.now);
        if previous.len() > MAX_PREVIOUS_SECRETS {
            return Err(Refusal::TenantFull.about("a webhook's previous secrets"));
        }
        (webhook.sealed_secret, webhook.previous_secrets) = (command.sealed_secret, previous);
        Ok(outcome::Kind::Webhook(webhook.clone()))
    }

    /// With no `tenant`, the logout channel of the client `id`.
    fn webhook(&self, tenant: &str, id: &str) -> Result<&Webhook, Refused> {
        let all = if tenant.is_empty() { &self.logout_channels } else { &self.tenants.realm(tenant)?.webhooks };
        all.get(id).ok_or(Refusal::NotFound.into())
    }

    fn webhook_mut(&mut self, tenant: &str, id: &str) -> Result<&mut Webhook, Refused> {
        let all =
            if tenant.is_empty() { &mut self.logout_channels } else { &mut self.tenants.realm_mut(tenant)?.webhooks };
        all.get_mut(id).ok_or(Refusal::NotFound.into())
    }
}

fn drop_expired(secrets: &mut Vec<PreviousSecret>, now: Timestamp) {
    secrets.retain(|secret| now.0 < secret.expires_at_ms);
}
