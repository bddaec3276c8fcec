//! A node's own record of sign-ins, decisions, certificates and breakers.
//!
//! There is too much of it to replicate. A request only queues its event; one task writes batches to files, and another to
//! a Redis stream. A search asks every node.

mod files;
mod report;
mod search;
mod stream;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use quorate_raft::Node;
use tokio::sync::{Semaphore, mpsc, oneshot};

use self::files::Files;
use crate::redis::Redis;
use crate::{AuditEvent, Call, Error, Replica, Service};

pub use report::Report;
pub(crate) use search::Search;
pub use search::TenantAudit;

const MAX_QUEUED: usize = 16_384;
/// The pause between batches.
const LINGER: Duration = Duration::from_millis(50);
const FLUSH_PATIENCE: Duration = Duration::from_secs(2);
const MAX_TEXT_BYTES: usize = 256;

#[derive(Debug, Clone)]
pub struct ActivitySettings {
    pub dir: PathBuf,
    pub file_bytes: u64,
    pub files: usize,
}

pub(crate) struct Activity {
    queue: mpsc::Sender<Message>,
    dir: PathBuf,
    /// A search reads whole files, so one runs at a time.
    searching: Arc<Semaphore>,
}

enum Message {
    /// With its time in milliseconds.
    Event(u64, Box<AuditEvent>),
    Flush(oneshot::Sender<()>),
}

impl Activity {
    pub fn start(node: &Node<Replica>, settings: &ActivitySettings, redis: Option<Arc<Redis>>) -> Arc<Self> {
        let (queue, queued) = mpsc::channel(MAX_QUEUED);
        tokio::spawn(write(queued, Files::new(settings.clone(), node.status().name), redis.map(stream::start)));
        Arc::new(Self { queue, dir: settings.dir.clone(), searching: Arc::new(Semaphore::new(1)) })
    }

    /// Waits, though not for long, until what has been queued is in the files.
    async fn flush(&self) {
        let (done, flushed) = oneshot::channel();
        let flushing = async { self.queue.send(Message::Flush(done)).await.is_ok() && flushed.await.is_ok() };
        if tokio::time::timeout(FLUSH_PATIENCE, flushing).await != Ok(true) {
            tracing::warn!("the audit files are behind");
        }
    }
}

impl Service {
    /// For a node that is stopping.
    pub async fn flush_activity(&self) {
        self.activity.flush().await;
    }

    pub(crate) fn record(&self, call: &Call, tenant: &str, kind: &str, event: AuditEvent) {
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
            reason,
            source,
            service,
            reported_at,
            outcome,
            ..
        } = &mut event;
        let texts =
            [target, correlation_id, subject, resource, action, category, role, reason, source, service, reported_at];
        for text in texts.into_iter().flatten().chain([outcome]).filter(|text| text.len() > MAX_TEXT_BYTES) {
            *text = text[..text.floor_char_boundary(MAX_TEXT_BYTES)].to_owned();
        }
        if self.activity.queue.try_send(Message::Event(self.node.now_ms(), Box::new(event))).is_err() {
            dropped("queue", 1);
        }
    }

    /// `source` says how the person was checked. A try at a tenant that does not exist is nobody's to see.
    pub(crate) fn record_sign_in(
        &self,
        call: &Call,
        tenant: &str,
        source: &str,
        subject: Option<&str>,
        refusal: Option<&Error>,
    ) {
        if self.peek(|reader| reader.view.tenant(tenant).is_none()) {
            return;
        }
        let event = AuditEvent {
            actor: subject
                .filter(|_| refusal.is_none())
                .map_or("anonymous".to_owned(), |subject| format!("user:{subject}")),
            outcome: refusal.map_or("ok", Error::code).to_owned(),
            subject: subject.map(str::to_owned),
            source: Some(source.to_owned()),
            ..AuditEvent::default()
        };
        self.record(call, tenant, "sign_in", event);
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
        tokio::time::sleep(LINGER).await;
    }
}

fn dropped(place: &'static str, events: usize) {
    metrics::counter!("quorate_audit_dropped_total", "at" => place).increment(events as u64);
}
