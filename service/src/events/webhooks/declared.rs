//! A webhook in a configuration, which chooses its id and may choose its secret.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_domain::model::change_webhook::Kinds;
use quorate_domain::model::webhook::Disabled;
use quorate_domain::model::{ChangeWebhook, CreateWebhook, EventKind, ReplaceWebhookSecret, Webhook, command};
use serde::Deserialize;
use zeroize::Zeroizing;

use super::{DEFAULT_KEEP_PREVIOUS_S, SECRET_PREFIX, Webhooks, find, kinds_named};
use crate::base::input::{SLUG, is_slug, overlap_ms, require};
use crate::base::{Declared, Error, Fields, Secret, random};
use crate::state::{Purpose, Reader};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Declaration {
    url: String,
    events: Option<Vec<String>>,
    enabled: Option<bool>,
    secret: Option<Secret>,
}

pub(crate) fn declared(reader: &Reader<'_>, webhook: &Webhook) -> Result<Declared, Error> {
    let declared = Declared::default().with("url", &*webhook.url).with("enabled", webhook.disabled.is_none());
    let declared = declared.with_secret("secret", Some(key_of(reader, webhook)?));
    let events: Vec<_> = webhook.kinds().map(EventKind::label).collect();
    Ok(if events.is_empty() { declared } else { declared.with("events", events) })
}

impl Webhooks {
    /// The command that makes the webhook what `fields` say. A secret that it replaces signs for `keep_s` more.
    pub(crate) fn declare(
        &self,
        reader: &Reader<'_>,
        tenant: &str,
        id: &str,
        fields: Fields,
        keep_s: Option<u64>,
    ) -> Result<command::Kind, Error> {
        require("id", is_slug(id), SLUG)?;
        let Declaration { url, events, enabled, secret } = fields.parse()?;
        self.outbound.check("url", &url)?;
        let (kinds, key) = (kinds_named(events.as_deref())?, secret.as_ref().map(key_in).transpose()?);
        let seal = |key: &[u8]| reader.data_key()?.seal(Purpose::WEBHOOK_SECRET, id, key);
        let (old, tenant, id) = (find(reader.tenant(tenant)?, id).ok(), tenant.to_owned(), id.to_owned());
        let Some(old) = old else {
            let key = key.map_or_else(|| random::bytes::<32>().map(|key| Zeroizing::new(key.to_vec())), Ok)?;
            let disabled = (enabled == Some(false)).then_some(Disabled { at_ms: reader.now.0, gone: false });
            let webhook =
                Webhook { tenant, id, url, kinds, disabled, sealed_secret: seal(&key)?, ..Webhook::default() };
            return Ok(command::Kind::CreateWebhook(CreateWebhook { webhook: Some(webhook) }));
        };
        let (old_key, keep_previous_ms) =
            (key_of(reader, old)?, overlap_ms(keep_s.unwrap_or(DEFAULT_KEEP_PREVIOUS_S))?);
        let sealed = key.filter(|key| *key != old_key).map(|key| seal(&key)).transpose()?;
        let secret =
            sealed.map(|sealed_secret| ReplaceWebhookSecret { sealed_secret, keep_previous_ms, ..Default::default() });
        let (url, kinds) = (Some(url), Some(Kinds { kinds }));
        Ok(command::Kind::ChangeWebhook(ChangeWebhook { tenant, id, url, kinds, enabled, secret }))
    }
}

fn key_of(reader: &Reader<'_>, webhook: &Webhook) -> Result<Zeroizing<Vec<u8>>, Error> {
    reader.data_key()?.open(Purpose::WEBHOOK_SECRET, &webhook.id, &webhook.sealed_secret)
}

/// The sizes are those of Standard Webhooks.
fn key_in(secret: &Secret) -> Result<Zeroizing<Vec<u8>>, Error> {
    let key = secret.expose().strip_prefix(SECRET_PREFIX).and_then(|text| STANDARD.decode(text).ok());
    let key = Zeroizing::new(key.unwrap_or_default());
    require("secret", (24..=64).contains(&key.len()), "be whsec_ and then 24 to 64 bytes in base64").map(|()| key)
}
