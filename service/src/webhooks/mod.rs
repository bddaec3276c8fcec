//! Managing a tenant's webhooks.

mod deliver;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_domain::TenantView;
use quorate_domain::model::{CreateWebhook, DeleteWebhook, Event, EventKind, Webhook, command, outcome};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use zeroize::Zeroizing;

use crate::input::{each, require};
use crate::time::rfc3339_ms;
use crate::vault::Purpose;
use crate::{Call, Error, Page, PageRequest, Secret, Service, TenantAdmin, random};

const KINDS: [EventKind; 5] = [
    EventKind::SessionRevoked,
    EventKind::TokenRevoked,
    EventKind::ClientRevoked,
    EventKind::KeyRevoked,
    EventKind::PolicyChanged,
];

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewWebhook {
    url: String,
    /// The types of event to send. All if absent.
    events: Option<Vec<String>>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct WebhookInfo {
    id: String,
    url: String,
    events: Vec<String>,
    /// Shown only in the reply that makes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<Secret>,
    /// Whether events await delivery.
    pending: bool,
    created_at: String,
}

impl Service {
    pub async fn create_webhook(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        new: &NewWebhook,
    ) -> Result<WebhookInfo, Error> {
        self.outbound.check("url", &new.url)?;
        let (names, known) = (new.events.as_deref().unwrap_or_default(), KINDS.map(EventKind::label));
        require("events", new.events.is_none() || !names.is_empty(), "not be empty")?;
        each("events", names, |name| known.iter().any(|own| own == name), &format!("be among {}", known.join(", ")))?;
        let kinds: Vec<i32> = KINDS.into_iter().filter(|kind| names.contains(&kind.label())).map(Into::into).collect();

        let (id, key) = (random::uuid()?, Zeroizing::new(random::bytes::<32>()?));
        let outcome = self.act(call, admin, "tenant", |reader| {
            let sealed_secret = reader.data_key()?.seal(Purpose::WEBHOOK_SECRET, &id, &*key)?;
            let (tenant, id, url, kinds) = (admin.tenant().to_owned(), id.clone(), new.url.clone(), kinds.clone());
            Ok(command::Kind::CreateWebhook(CreateWebhook {
                webhook: Some(Webhook { tenant, id, url, sealed_secret, kinds, ..Webhook::default() }),
            }))
        });
        let outcome::Kind::Webhook(webhook) = outcome.await? else { return Err(Error::WRONG_OUTCOME) };
        Ok(WebhookInfo {
            secret: Some(Secret::new(format!("whsec_{}", STANDARD.encode(*key)))),
            ..describe(&webhook, false)
        })
    }

    pub async fn delete_webhook(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<(), Error> {
        let outcome = self.act(call, admin, "webhook", |reader| {
            let Webhook { tenant, id, .. } = find(reader.tenant(admin.tenant())?, id)?.clone();
            Ok(command::Kind::DeleteWebhook(DeleteWebhook { tenant, id }))
        });
        outcome.await.map(drop)
    }

    pub async fn webhook(&self, admin: &TenantAdmin, id: &str) -> Result<WebhookInfo, Error> {
        self.read(Consistency::Default, |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            find(tenant, id).map(|webhook| describe(webhook, is_pending(tenant, webhook)))
        })
        .await
    }

    pub async fn webhooks(&self, admin: &TenantAdmin, page: &PageRequest) -> Result<Page<WebhookInfo>, Error> {
        self.read(Consistency::Default, |reader| {
            let (tenant, after) = (reader.tenant(admin.tenant())?, page.after::<String>()?);
            let webhooks = tenant.webhooks().filter(|webhook| webhook.id > after);
            page.take(
                reader.settings,
                webhooks,
                |webhook| webhook.id.clone(),
                |webhook| describe(webhook, is_pending(tenant, webhook)),
            )
        })
        .await
    }
}

fn find<'a>(tenant: TenantView<'_, 'a>, id: &str) -> Result<&'a Webhook, Error> {
    tenant.webhooks().find(|webhook| webhook.id == id).ok_or(Error::NotFound("webhook"))
}

fn wants(webhook: &Webhook, event: &Event) -> bool {
    webhook.kinds.is_empty() || webhook.kinds.contains(&event.kind)
}

fn is_pending(tenant: TenantView<'_, '_>, webhook: &Webhook) -> bool {
    tenant.events(webhook.delivered).any(|event| wants(webhook, event))
}

fn describe(webhook: &Webhook, pending: bool) -> WebhookInfo {
    let kinds = KINDS.into_iter().filter(|kind| webhook.kinds.is_empty() || webhook.kinds().any(|own| own == *kind));
    WebhookInfo {
        id: webhook.id.clone(),
        url: webhook.url.clone(),
        events: kinds.map(EventKind::label).collect(),
        secret: None,
        pending,
        created_at: rfc3339_ms(webhook.created_at_ms),
    }
}
