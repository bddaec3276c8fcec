//! The leader's sending of webhooks. Progress is logged only after an answer, so a failover repeats and never skips.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use quorate_domain::model::{AdvanceWebhook, command};
use quorate_raft::Consistency;
use reqwest::{Method, RequestBuilder};

use super::{find, wants};
use crate::vault::Purpose;
use crate::{Call, Error, Service};

const EVENTS_PER_CALL: usize = 100;
const MAX_UNDER_WAY: usize = 64;
const POLL: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// How a webhook that is behind stands on this node.
#[derive(Default)]
struct Attempts {
    under_way: bool,
    failures: u32,
    /// When it was last tried or may next be, whichever is later.
    due: Option<Instant>,
}

impl Service {
    pub(crate) async fn deliver_webhooks(&self) {
        let (mut growth, mut sending) = (self.feeds.growth(), FuturesUnordered::new());
        let mut attempts = HashMap::<(String, String), Attempts>::new();
        loop {
            let behind: Vec<_> = self.peek(|reader| {
                let behind = reader.view.webhooks_behind().take_while(|_| self.node.is_leader());
                behind.map(|(tenant, id)| (tenant.to_owned(), id.to_owned())).collect()
            });
            let mut kept: HashMap<_, _> = attempts.extract_if(|_, attempts| attempts.under_way).collect();
            for key in behind {
                let earlier = attempts.remove(&key).unwrap_or_default();
                kept.entry(key).or_insert(earlier);
            }
            attempts = kept;

            let now = Instant::now();
            let mut ready: Vec<_> =
                attempts.iter_mut().filter(|(_, attempts)| !attempts.under_way && attempts.due <= Some(now)).collect();
            ready.sort_by_key(|(_, attempts)| attempts.due);
            for (key, attempts) in ready.into_iter().take(MAX_UNDER_WAY - sending.len()) {
                let key = key.clone();
                attempts.under_way = true;
                sending.push(async move { (self.deliver(&key.0, &key.1).await, key) });
            }
            tokio::select! {
                Some((result, key)) = sending.next() => attempts.entry(key).or_default().finish(result.is_ok()),
                _ = growth.changed() => {}
                () = tokio::time::sleep(POLL) => {}
            }
        }
    }

    async fn deliver(&self, tenant: &str, id: &str) -> Result<(), Error> {
        let call = Call::job("webhooks");
        let batch = self.read(Consistency::Default, |reader| {
            let tenant = reader.tenant(tenant)?;
            let webhook = find(tenant, id)?;
            let events: Vec<_> = tenant.events(webhook.delivered).take(EVENTS_PER_CALL).collect();
            let span = events.first().zip(events.last()).map(|(first, last)| (first.number, last.number));
            let wanted: Vec<_> = events
                .into_iter()
                .filter(|event| wants(webhook, event))
                .map(|event| self.describe_event(event))
                .collect();
            let key = reader.data_key()?.open(Purpose::WEBHOOK_SECRET, id, &webhook.sealed_secret)?;
            Ok(span.map(|span| (webhook.url.clone(), hmac::Key::new(hmac::HMAC_SHA256, &key), wanted, span)))
        });
        let Some((url, key, events, (first, last))) = batch.await? else { return Ok(()) };
        if !events.is_empty() {
            let body = serde_json::json!({ "events": events }).to_string();
            let (message_id, timestamp) = (format!("{}-{last}", self.event_id(first)), self.node.now_ms() / 1000);
            let signature = STANDARD.encode(hmac::sign(&key, format!("{message_id}.{timestamp}.{body}").as_bytes()));
            let dress = |request: RequestBuilder| {
                let signed = request
                    .header("webhook-id", &message_id)
                    .header("webhook-timestamp", timestamp)
                    .header("webhook-signature", format!("v1,{signature}"));
                signed.header("content-type", "application/json").body(body.clone())
            };
            let taken = self
                .call_out(&call, tenant, Method::POST, &url, dress)
                .await
                .is_ok_and(|reply| reply.status.is_success());
            metrics::counter!("quorate_webhook_calls_total", "result" => if taken { "delivered" } else { "failed" })
                .increment(1);
            taken.then_some(()).ok_or(Error::Upstream("the webhook did not take its events"))?;
        }
        let advance = AdvanceWebhook { tenant: tenant.to_owned(), id: id.to_owned(), delivered: last };
        self.propose(&call, None, command::Kind::AdvanceWebhook(advance)).await.map(drop)
    }
}

impl Attempts {
    fn finish(&mut self, delivered: bool) {
        let pause =
            if delivered { Duration::ZERO } else { Duration::from_secs(1 << self.failures.min(6)).min(LONGEST_PAUSE) };
        *self = Self {
            under_way: false,
            failures: if delivered { 0 } else { self.failures.saturating_add(1) },
            due: Some(Instant::now() + pause),
        };
    }
}
