//! One POST: to a webhook, signed as Standard Webhooks describes, or to a logout channel.

use aws_lc_rs::{digest, hmac};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_domain::model::{Event, Webhook};
use reqwest::RequestBuilder;

use super::logout_token::logout_token;
use crate::base::{Error, Secret};
use crate::events::journal::Journal;
use crate::state::{Purpose, Reader};

pub(super) struct Message {
    pub url: String,
    /// For the log.
    pub tenant: String,
    content: Content,
}

enum Content {
    Events {
        body: String,
        /// The current secret's, and then those of earlier secrets that still sign.
        keys: Vec<hmac::Key>,
    },
    LogoutToken(Secret),
}

impl Message {
    pub fn new(
        reader: &Reader<'_>,
        journal: &Journal,
        webhook: &Webhook,
        events: &[&Event],
        leeway_ms: u64,
    ) -> Result<Self, Error> {
        let url = webhook.url.clone();
        if let Some((channel, event)) = webhook.logout.as_ref().zip(events.first()) {
            let content = Content::LogoutToken(logout_token(reader, channel, event)?);
            return Ok(Self { url, tenant: event.tenant.clone(), content });
        }
        let events: Vec<_> = events.iter().map(|event| journal.describe_event(event, leeway_ms)).collect();
        let previous = webhook.previous_secrets.iter().filter(|secret| reader.now.0 < secret.expires_at_ms);
        let sealed = [&webhook.sealed_secret].into_iter().chain(previous.map(|secret| &secret.sealed_secret));
        let keys = sealed.map(|sealed| {
            let key = reader.data_key()?.open(Purpose::WEBHOOK_SECRET, &webhook.id, sealed)?;
            Ok(hmac::Key::new(hmac::HMAC_SHA256, &key))
        });
        let body = serde_json::json!({ "events": events }).to_string();
        let content = Content::Events { body, keys: keys.collect::<Result<_, Error>>()? };
        Ok(Self { url, tenant: webhook.tenant.clone(), content })
    }

    pub fn is_logout(&self) -> bool {
        matches!(self.content, Content::LogoutToken(_))
    }

    pub fn dress(&self, request: RequestBuilder, timestamp: u64) -> RequestBuilder {
        let (body, keys) = match &self.content {
            Content::Events { body, keys } => (body, keys),
            Content::LogoutToken(token) => return request.form(&[("logout_token", token.expose())]),
        };
        // A receiver drops a message whose id it has seen, so the id is made from the content and from nothing else.
        let id = format!("msg_{}", hex::encode(&digest::digest(&digest::SHA256, body.as_bytes()).as_ref()[..16]));
        let signed = format!("{id}.{timestamp}.{body}");
        let sign = |key| format!("v1,{}", STANDARD.encode(hmac::sign(key, signed.as_bytes())));
        request
            .header("webhook-id", id)
            .header("webhook-timestamp", timestamp)
            .header("webhook-signature", keys.iter().map(sign).collect::<Vec<_>>().join(" "))
            .header("content-type", "application/json")
            .body(body.clone())
    }
}
