//! Reporting what the cluster cannot see to its audit: this service's own decisions, and its breakers' changes.
//!
//! A request only puts its event in a queue. A batch is sent again until a node takes it, so what happened during an
//! outage arrives after it, and a lost reply can make it arrive twice.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use reqwest::Method;
use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::sleep;

use crate::nodes::{Call, Nodes};
use crate::service_tokens::Credentials;
use crate::time::jittered;
use crate::{Check, Claims, CorrelationId, Error, Source, metrics};

/// Half of what a node takes, which keeps a batch of the longest events within its limit on a body.
const MAX_BATCH: usize = 250;
/// A node cuts each text to this anyway.
const MAX_TEXT_BYTES: usize = 256;
/// How long events gather after a batch that was not full.
const BATCH_DELAY: Duration = Duration::from_millis(200);
const RETRY_PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Audit(Option<mpsc::Sender<Message>>);

pub(crate) struct Reporter(mpsc::Receiver<Message>);

enum Message {
    Event(Event),
    Flush(oneshot::Sender<()>),
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(crate) enum Event {
    Decision(Box<Decision>),
    Breaker { target: String, outcome: &'static str },
}

#[derive(Serialize)]
pub(crate) struct Decision {
    subject: String,
    allowed: bool,
    reason: &'static str,
    source: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    resource: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    action: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    category: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    role: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    delegated_to: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    api_key_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    impersonation_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    impersonator_id: Option<String>,
    correlation_id: String,
    at: String,
}

impl Event {
    /// An allow from `source`, or without one a denial for want of an answer. A token that could not be validated has
    /// no subject.
    pub fn decision(subject: Option<&str>, check: Option<&Check>, source: Option<Source>, id: &CorrelationId) -> Self {
        Self::Decision(Box::new(Decision {
            subject: cut(subject.unwrap_or("(unknown)")),
            allowed: source.is_some(),
            reason: if source.is_some() { "granted" } else { "unavailable" },
            source: source.map_or("unavailable", Source::label),
            resource: check.and_then(|check| check.resource.as_deref()).map(cut),
            action: check.and_then(|check| check.action.as_deref()).map(cut),
            category: check.and_then(|check| check.category.as_deref()).map(cut),
            role: check.and_then(|check| check.role.as_deref()).map(cut),
            group: check.and_then(|check| check.group.as_deref()).map(cut),
            tenant: None,
            delegated_to: Vec::new(),
            api_key_id: None,
            impersonation_id: None,
            impersonator_id: None,
            correlation_id: id.to_string(),
            at: humantime::format_rfc3339_millis(SystemTime::now()).to_string(),
        }))
    }

    /// The same, with what the token came from. `elsewhere` puts it in the audit of the token's tenant, and not of the
    /// service's own.
    pub fn of_token(mut self, claims: &Claims, elsewhere: bool) -> Self {
        if let Self::Decision(decision) = &mut self {
            decision.tenant = elsewhere.then(|| claims.tenant_id.clone());
            decision.delegated_to = claims.actors().map(cut).collect();
            decision.api_key_id = claims.api_key_id().map(cut);
            decision.impersonation_id = claims.get("impersonation_session_id").and_then(Value::as_str).map(cut);
            decision.impersonator_id = claims.impersonator().map(cut);
        }
        self
    }

    /// Takes out what a node of release 1 would refuse a whole batch for. Says whether there was any.
    fn forget_impersonation(&mut self) -> bool {
        let Self::Decision(decision) = self else { return false };
        decision.impersonator_id.take().or(decision.impersonation_id.take()).is_some()
    }

    pub fn breaker(node: &str, open: bool) -> Self {
        Self::Breaker { target: cut(node), outcome: if open { "opened" } else { "closed" } }
    }
}

impl Audit {
    /// With a `capacity` of 0, nothing is reported.
    pub fn new(capacity: usize) -> (Self, Option<Reporter>) {
        let channel = (capacity > 0).then(|| mpsc::channel(capacity.min(Semaphore::MAX_PERMITS)));
        let (sender, receiver) = channel.unzip();
        (Self(sender), receiver.map(Reporter))
    }

    pub fn report(&self, event: Event) {
        if self.0.as_ref().is_some_and(|queue| queue.try_send(Message::Event(event)).is_err()) {
            metrics::audit_dropped(1);
        }
    }

    pub async fn flush(&self) -> Result<(), Error> {
        let Some(queue) = &self.0 else { return Ok(()) };
        let (done, sent) = oneshot::channel();
        // If the reporter is gone, `done` is dropped with the message.
        let _ = queue.send(Message::Flush(done)).await;
        sent.await.map_err(|_| Error::Unavailable("reporting has stopped".into()))
    }
}

impl Reporter {
    pub async fn run(mut self, nodes: Arc<Nodes>, credentials: Credentials) {
        let mut batch = Vec::new();
        while self.0.recv_many(&mut batch, MAX_BATCH).await > 0 {
            let (mut events, mut flushes) = (Vec::new(), Vec::new());
            for message in batch.drain(..) {
                match message {
                    Message::Event(event) => events.push(event),
                    Message::Flush(done) => flushes.push(done),
                }
            }
            if !events.is_empty() {
                deliver(&nodes, &credentials, &mut events).await;
            }
            for done in flushes {
                let _ = done.send(());
            }
            if self.0.len() < MAX_BATCH.min(self.0.max_capacity() / 2) {
                sleep(BATCH_DELAY).await;
            }
        }
    }
}

async fn deliver(nodes: &Nodes, credentials: &Credentials, events: &mut [Event]) {
    let mut body = json!({ "events": events });
    loop {
        match nodes.call(Call::new(Method::POST, "/v1/audit"), |request| credentials.sign(request).json(&body)).await {
            Ok(_) => return,
            Err(Error::Unavailable(_)) => sleep(jittered(RETRY_PAUSE)).await,
            Err(_) if events.iter_mut().map(Event::forget_impersonation).filter(|had| *had).count() > 0 => {
                body = json!({ "events": events });
            }
            Err(error) => {
                tracing::warn!(%error, events = events.len(), "events for Quorate's audit were dropped");
                return metrics::audit_dropped(events.len());
            }
        }
    }
}

fn cut(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_TEXT_BYTES)].to_owned()
}
