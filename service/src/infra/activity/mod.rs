//! A node's own record of sign-ins, decisions, certificates and breakers.
//!
//! There is too much of it to replicate. A request only queues its event; one task writes batches to files, and another
//! to a Redis stream. A search asks every node.

mod event;
mod files;
mod search;
mod stream;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, mpsc, oneshot};

use self::files::Files;
use super::clock::Clock;
use super::redis::Redis;
use crate::base::Call;

pub use self::event::AuditEvent;
pub(crate) use self::search::{Found, SEARCH_PATIENCE, Search, place};

const MAX_QUEUED: usize = 16_384;
/// The pause between batches.
const BATCH_DELAY: Duration = Duration::from_millis(50);
const FLUSH_PATIENCE: Duration = Duration::from_secs(2);
const MAX_TEXT_BYTES: usize = 256;

#[derive(Debug, Clone)]
pub struct ActivitySettings {
    pub dir: PathBuf,
    pub file_bytes: u64,
    pub files: usize,
}

/// The log of this node's activity.
#[derive(Clone)]
pub struct Activity {
    clock: Clock,
    queue: mpsc::Sender<Message>,
    dir: PathBuf,
    /// A search reads whole files, so one runs at a time.
    searching: Arc<Semaphore>,
    has_room: HasRoom,
}

/// Counts an event of this tenant's, and says whether its quota lets it be recorded.
pub(crate) type HasRoom = Arc<dyn Fn(&str) -> bool + Send + Sync>;

enum Message {
    /// With its time in milliseconds.
    Event(u64, Box<AuditEvent>),
    Flush(oneshot::Sender<()>),
}

impl Activity {
    pub(crate) fn start(
        node: String,
        clock: Clock,
        settings: &ActivitySettings,
        redis: Option<Arc<Redis>>,
        has_room: HasRoom,
    ) -> Self {
        let (queue, queued) = mpsc::channel(MAX_QUEUED);
        tokio::spawn(write(queued, Files::new(settings.clone(), node), redis.map(stream::start)));
        Self { clock, queue, dir: settings.dir.clone(), searching: Arc::new(Semaphore::new(1)), has_room }
    }

    /// Waits, though not for long, until what has been queued is in the files.
    pub async fn flush(&self) {
        let (done, flushed) = oneshot::channel();
        let flushing = async { self.queue.send(Message::Flush(done)).await.is_ok() && flushed.await.is_ok() };
        if tokio::time::timeout(FLUSH_PATIENCE, flushing).await != Ok(true) {
            tracing::warn!("the audit files are behind");
        }
    }

    /// Queues an event. It never waits: an event for which there is no room is dropped, and counted.
    pub(crate) fn record(&self, call: &Call, tenant: &str, kind: &str, event: AuditEvent) {
        if !(self.has_room)(tenant) {
            return dropped("quota", 1);
        }
        let mut event = AuditEvent {
            kind: kind.to_owned(),
            tenant_id: Some(tenant.to_owned()),
            address: call.address.map(|address| address.to_string()),
            correlation_id: event.correlation_id.or_else(|| Some(call.correlation_id.clone())),
            ..event
        };
        let AuditEvent {
            target,
            correlation_id,
            subject,
            resource,
            action,
            category,
            role,
            group,
            reason,
            source,
            service,
            reported_at,
            api_key_id,
            impersonation_id,
            impersonator_id,
            delegated_to,
            outcome,
            ..
        } = &mut event;
        let texts = [
            target,
            correlation_id,
            subject,
            resource,
            action,
            category,
            role,
            group,
            reason,
            source,
            service,
            reported_at,
            api_key_id,
            impersonation_id,
            impersonator_id,
        ];
        let texts = texts.into_iter().flatten().chain(delegated_to).chain([outcome]);
        for text in texts.filter(|text| text.len() > MAX_TEXT_BYTES) {
            *text = text[..text.floor_char_boundary(MAX_TEXT_BYTES)].to_owned();
        }
        if self.queue.try_send(Message::Event(self.clock.now_ms(), Box::new(event))).is_err() {
            dropped("queue", 1);
        }
    }

    /// Records what came of the certificate on this call.
    pub(crate) fn record_certificate(&self, call: &Call, tenant: &str, actor: String, outcome: &str) {
        let target = call.certificate.as_ref().map(|certificate| certificate.subject.clone());
        let event = AuditEvent { actor, target, outcome: outcome.to_owned(), ..AuditEvent::default() };
        self.record(call, tenant, "certificate", event);
    }
}

async fn write(mut queued: mpsc::Receiver<Message>, mut files: Files, stream: Option<mpsc::Sender<Vec<String>>>) {
    let mut messages = Vec::new();
    while queued.recv_many(&mut messages, MAX_QUEUED).await > 0 {
        let (mut events, mut waiting) = (Vec::new(), Vec::new());
        for message in std::mem::take(&mut messages) {
            match message {
                Message::Event(at_ms, event) => events.push((at_ms, *event)),
                Message::Flush(done) => waiting.push(done),
            }
        }
        let Ok((lines, returned)) = tokio::task::spawn_blocking(move || (files.append(events), files)).await else {
            return;
        };
        files = returned;
        if let Some(Err(full)) = stream.as_ref().filter(|_| !lines.is_empty()).map(|stream| stream.try_send(lines)) {
            dropped("redis", full.into_inner().len());
        }
        for done in waiting {
            // Whoever asked may have given up.
            let _ = done.send(());
        }
        tokio::time::sleep(BATCH_DELAY).await;
    }
}

pub(crate) fn dropped(place: &'static str, events: usize) {
    metrics::counter!("quorate_audit_dropped_total", "at" => place).increment(events as u64);
}
