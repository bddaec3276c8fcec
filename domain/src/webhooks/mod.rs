//! A tenant's webhooks, as its admins manage them. No change but a deletion is fenced: whoever sends reads the latest.

mod deliveries;
mod logout_channels;

use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::ids::Timestamp;
use crate::model::webhook::{Disabled, PreviousSecret};
use crate::model::{
    ChangeWebhook, CreateWebhook, DeleteWebhook, Refusal, Refused, ReplaceWebhookSecret, Webhook, outcome,
};

pub use deliveries::{Backlog, can_split};

const MAX_PER_TENANT: usize = 10;
const MAX_PREVIOUS_SECRETS: usize = 4;

impl State {
    pub(crate) fn create_webhook(&mut self, command: CreateWebhook, step: &mut Step) -> Ruling {
        let webhook = command.webhook.ok_or(Refusal::Malformed)?;
        step.require_admin(&webhook.tenant)?;
        step.audit("webhook.create", &webhook.id);
        let others = &self.tenants.realm(&webhook.tenant)?.webhooks;
        if others.contains_key(&webhook.id) {
            return Err(Refusal::Exists.about(webhook.id));
        }
        if others.len() >= MAX_PER_TENANT {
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

    /// A disabled webhook keeps its place in the journal. Any change ends a wait that its receiver asked for.
    pub(crate) fn change_webhook(&mut self, command: ChangeWebhook, step: &mut Step) -> Ruling {
        step.require_admin(&command.tenant)?;
        let is_switch = command.url.is_none() && command.kinds.is_none() && command.secret.is_none();
        let act = match command.enabled.filter(|_| is_switch) {
            Some(true) => "webhook.enable",
            Some(false) => "webhook.disable",
            None => "webhook.change",
        };
        step.audit(act, &command.id);
        let webhook = self.webhook_mut(&command.tenant, &command.id)?;
        command.secret.into_iter().try_for_each(|new| replace_secret(webhook, new, step.now))?;
        if let Some(enabled) = command.enabled {
            let disabled = webhook.disabled.unwrap_or(Disabled { at_ms: step.now.0, gone: false });
            webhook.disabled = (!enabled).then_some(disabled);
        }
        command.url.into_iter().for_each(|url| webhook.url = url);
        command.kinds.into_iter().for_each(|wanted| webhook.kinds = wanted.kinds);
        webhook.retry_at_ms = None;
        Ok(outcome::Kind::Webhook(webhook.clone()))
    }

    pub(crate) fn replace_webhook_secret(&mut self, command: ReplaceWebhookSecret, step: &mut Step) -> Ruling {
        step.require_admin(&command.tenant)?;
        step.audit("webhook.replace_secret", &command.id);
        let webhook = self.webhook_mut(&command.tenant, &command.id)?;
        replace_secret(webhook, command, step.now)?;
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

/// Several secrets are kept, so that a caller who lost the reply and asks again does not end the one in use.
fn replace_secret(webhook: &mut Webhook, new: ReplaceWebhookSecret, now: Timestamp) -> Result<(), Refused> {
    let expires_at_ms = now.plus_ms(new.keep_previous_ms).0;
    let mut previous = webhook.previous_secrets.clone();
    previous.insert(0, PreviousSecret { sealed_secret: webhook.sealed_secret.clone(), expires_at_ms });
    previous.iter_mut().for_each(|secret| secret.expires_at_ms = secret.expires_at_ms.min(expires_at_ms));
    drop_expired(&mut previous, now);
    if previous.len() > MAX_PREVIOUS_SECRETS {
        return Err(Refusal::TenantFull.about("a webhook's previous secrets"));
    }
    (webhook.sealed_secret, webhook.previous_secrets) = (new.sealed_secret, previous);
    Ok(())
}

fn drop_expired(secrets: &mut Vec<PreviousSecret>, now: Timestamp) {
    secrets.retain(|secret| now.0 < secret.expires_at_ms);
}
