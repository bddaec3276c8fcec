//! Webhooks. This file has what admins do with them, and the rest is the leader's sending.
//!
//! `deliver` does the I/O. It asks `schedule` what to send when, has `message` write and sign it, and `answer` say what
//! the receiver's reply means. A client's logout channel is sent in the same way, with `logout_token` for its message.

mod answer;
pub(crate) mod declared;
mod deliver;
mod logout_token;
mod message;
mod schedule;

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_domain::model::change_webhook::Kinds;
use quorate_domain::model::{
    ChangeWebhook, CreateWebhook, DeleteWebhook, EventKind, ReplaceWebhookSecret, Webhook, command, outcome,
};
use quorate_domain::{Resource, TenantView};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use zeroize::Zeroizing;

pub(crate) use self::deliver::WebhookSender;
use crate::base::input::{each, overlap_ms, present, require};
use crate::base::time::rfc3339_ms;
use crate::base::{Call, Error, Secret, random};
use crate::infra::{Outbound, Page, PageRequest};
use crate::state::{Purpose, Store};
use crate::tenancy::TenantAdmin;

const SECRET_PREFIX: &str = "whsec_";
const DEFAULT_KEEP_PREVIOUS_S: u64 = 24 * 3600;

const KINDS: [EventKind; 6] = [
    EventKind::SessionRevoked,
    EventKind::TokenRevoked,
    EventKind::ClientRevoked,
    EventKind::KeyRevoked,
    EventKind::PolicyChanged,
    EventKind::ShareRevoked,
];

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewWebhook {
    url: String,
    /// The types of event to send. All if absent.
    events: Option<Vec<String>>,
}

/// Fields that are absent stay as they are. Events that await delivery go to the new URL.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WebhookChange {
    enabled: Option<bool>,
    url: Option<String>,
    /// Null for all.
    #[serde(default, deserialize_with = "present")]
    events: Option<Option<Vec<String>>>,
}

#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewWebhookSecret {
    /// For how many seconds the earlier secrets go on signing too. A day if absent.
    keep_previous_for: Option<u64>,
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
    enabled: bool,
    disabled_at: Option<String>,
    /// `gone` if its receiver answered 410, or `admin`.
    disabled_reason: Option<&'static str>,
    /// Its receiver has asked for nothing to be sent before this time.
    retry_at: Option<String>,
    /// Until when an earlier secret signs too.
    previous_secret_expires_at: Option<String>,
    /// How many messages its receiver refuses while it takes later ones. They are still being tried.
    refused_messages: usize,
    /// How many events were never taken, and are no longer being tried.
    missed_events: u64,
    created_at: String,
    /// For `If-Match`.
    pub etag: String,
}

/// Manages a tenant's webhooks.
#[derive(Clone)]
pub struct Webhooks {
    store: Store,
    outbound: Arc<Outbound>,
}

impl Webhooks {
    pub(crate) fn new(store: &Store, outbound: &Arc<Outbound>) -> Self {
        Self { store: store.clone(), outbound: outbound.clone() }
    }

    pub async fn create(&self, call: &Call, admin: &TenantAdmin, new: &NewWebhook) -> Result<WebhookInfo, Error> {
        self.outbound.check("url", &new.url)?;
        let kinds = kinds_named(new.events.as_deref())?;
        let (id, key) = (random::uuid()?, Zeroizing::new(random::bytes::<32>()?));
        let outcome = self.store.act(call, admin, "tenant", |reader| {
            let sealed_secret = reader.data_key()?.seal(Purpose::WEBHOOK_SECRET, &id, &*key)?;
            let (tenant, id, url, kinds) = (admin.tenant().to_owned(), id.clone(), new.url.clone(), kinds.clone());
            Ok(command::Kind::CreateWebhook(CreateWebhook {
                webhook: Some(Webhook { tenant, id, url, sealed_secret, kinds, ..Webhook::default() }),
            }))
        });
        let outcome::Kind::Webhook(webhook) = outcome.await? else { return Err(Error::WRONG_OUTCOME) };
        Ok(WebhookInfo { secret: Some(secret_of(&key)), ..self.describe(&webhook, false) })
    }

    pub async fn change(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        id: &str,
        change: &WebhookChange,
    ) -> Result<WebhookInfo, Error> {
        let WebhookChange { enabled, url, events } = change;
        if enabled.is_none() && url.is_none() && events.is_none() {
            return Err(Error::Invalid("give enabled, a url or events".into()));
        }
        url.iter().try_for_each(|url| self.outbound.check("url", url))?;
        let kinds =
            events.as_ref().map(|names| kinds_named(names.as_deref())).transpose()?.map(|kinds| Kinds { kinds });
        let outcome = self.store.act(call, admin, "webhook", |reader| {
            let Webhook { tenant, id, .. } = find(reader.tenant(admin.tenant())?, id)?.clone();
            let (url, kinds, enabled) = (url.clone(), kinds.clone(), *enabled);
            Ok(command::Kind::ChangeWebhook(ChangeWebhook { tenant, id, url, kinds, enabled, secret: None }))
        });
        self.changed(outcome.await?)
    }

    pub async fn replace_secret(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        id: &str,
        new: &NewWebhookSecret,
    ) -> Result<WebhookInfo, Error> {
        let keep_previous_ms = overlap_ms(new.keep_previous_for.unwrap_or(DEFAULT_KEEP_PREVIOUS_S))?;
        let key = Zeroizing::new(random::bytes::<32>()?);
        let outcome = self.store.act(call, admin, "webhook", |reader| {
            let Webhook { tenant, id, .. } = find(reader.tenant(admin.tenant())?, id)?.clone();
            let sealed_secret = reader.data_key()?.seal(Purpose::WEBHOOK_SECRET, &id, &*key)?;
            Ok(command::Kind::ReplaceWebhookSecret(ReplaceWebhookSecret {
                tenant,
                id,
                sealed_secret,
                keep_previous_ms,
            }))
        });
        Ok(WebhookInfo { secret: Some(secret_of(&key)), ..self.changed(outcome.await?)? })
    }

    pub async fn delete(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<(), Error> {
        let outcome = self.store.act(call, admin, "webhook", |reader| {
            let Webhook { tenant, id, .. } = find(reader.tenant(admin.tenant())?, id)?.clone();
            Ok(command::Kind::DeleteWebhook(DeleteWebhook { tenant, id }))
        });
        outcome.await.map(drop)
    }

    pub async fn show(&self, admin: &TenantAdmin, id: &str) -> Result<WebhookInfo, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let tenant = reader.tenant(admin.tenant())?;
                find(tenant, id).map(|webhook| self.describe(webhook, reader.view.is_pending(webhook)))
            })
            .await
    }

    pub async fn list(&self, admin: &TenantAdmin, page: &PageRequest) -> Result<Page<WebhookInfo>, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let (tenant, after) = (reader.tenant(admin.tenant())?, page.after::<String>()?);
                let webhooks = tenant.webhooks().filter(|webhook| webhook.id > after);
                page.take(
                    reader.settings.page_sizes(),
                    webhooks,
                    |webhook| webhook.id.clone(),
                    |webhook| self.describe(webhook, reader.view.is_pending(webhook)),
                )
            })
            .await
    }

    /// It makes no consistent read, whose failure would lose a new secret. So `pending` may be a moment old.
    fn changed(&self, outcome: outcome::Kind) -> Result<WebhookInfo, Error> {
        let outcome::Kind::Webhook(webhook) = outcome else { return Err(Error::WRONG_OUTCOME) };
        let pending = self.store.peek(|reader| reader.view.is_pending(&webhook));
        Ok(self.describe(&webhook, pending))
    }

    fn describe(&self, webhook: &Webhook, pending: bool) -> WebhookInfo {
        let kinds =
            KINDS.into_iter().filter(|kind| webhook.kinds.is_empty() || webhook.kinds().any(|own| own == *kind));
        let to_come = |at_ms: Option<u64>| at_ms.filter(|at_ms| *at_ms > self.store.now_ms()).map(rfc3339_ms);
        WebhookInfo {
            id: webhook.id.clone(),
            url: webhook.url.clone(),
            events: kinds.map(EventKind::label).collect(),
            secret: None,
            pending,
            enabled: webhook.disabled.is_none(),
            disabled_at: webhook.disabled.map(|disabled| rfc3339_ms(disabled.at_ms)),
            disabled_reason: webhook.disabled.map(|disabled| if disabled.gone { "gone" } else { "admin" }),
            retry_at: to_come(webhook.retry_at_ms),
            previous_secret_expires_at: to_come(webhook.previous_secrets.iter().map(|old| old.expires_at_ms).max()),
            refused_messages: webhook.deliveries.iter().filter(|delivery| delivery.set_aside).count(),
            missed_events: webhook.missed,
            created_at: rfc3339_ms(webhook.created_at_ms),
            etag: Resource::Webhook(webhook).entity_tag(),
        }
    }
}

fn find<'a>(tenant: TenantView<'_, 'a>, id: &str) -> Result<&'a Webhook, Error> {
    tenant.webhooks().find(|webhook| webhook.id == id).ok_or(Error::NotFound("webhook"))
}

/// No names stand for every kind, and so do no kinds.
fn kinds_named(names: Option<&[String]>) -> Result<Vec<i32>, Error> {
    require("events", names.is_none_or(|names| !names.is_empty()), "not be empty")?;
    let (names, known) = (names.unwrap_or_default(), KINDS.map(EventKind::label));
    each("events", names, |name| known.iter().any(|own| own == name), &format!("be among {}", known.join(", ")))?;
    Ok(KINDS.into_iter().filter(|kind| names.contains(&kind.label())).map(Into::into).collect())
}

fn secret_of(key: &[u8; 32]) -> Secret {
    Secret::new(format!("{SECRET_PREFIX}{}", STANDARD.encode(key)))
}
