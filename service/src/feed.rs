//! The revocation feed: a tenant's part of the journal, sent as it grows.
//!
//! Each reader has a task that reads consistent state, so an event is sent only once it is stable, and a heartbeat only
//! by a node that is known to be current.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures_util::{Stream, StreamExt, stream};
use quorate_domain::model::{EndReason, Event, EventKind};
use quorate_raft::{Consistency, Unavailable};
use serde::Serialize;
use tokio::sync::{mpsc, watch};
use utoipa::ToSchema;

use crate::input::given;
use crate::time::{millis, precise};
use crate::{ClientCredentials, DEFAULT_TENANT, Error, Service};

const HEARTBEAT: Duration = Duration::from_secs(1);
const READER_PATIENCE: Duration = Duration::from_secs(5);
const EVENTS_PER_READ: usize = 256;
/// The least time between announcements, so that a storm of revocations wakes each reader for many at once.
const COALESCE: Duration = Duration::from_millis(5);

/// Members that do not apply to its type are absent.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct FeedEvent {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    pub r#type: String,
    pub tenant_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jti: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jti_prefix: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kid: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub as_of: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub elapsed_ms: Option<u64>,
}

pub(crate) struct Feeds {
    /// The number of the journal's last event on this node.
    head: watch::Sender<u64>,
    max_readers: usize,
    /// How many readers each tenant has, for those that have any.
    readers: Mutex<HashMap<String, usize>>,
}

/// One reader's place, which it gives up when dropped.
struct Seat(Arc<Feeds>, String);

struct Follower {
    service: Service,
    credentials: ClientCredentials,
    tenant: String,
    /// A client that is made again, or whose tenant was suspended, is another.
    incarnation: u64,
    began: Instant,
    sender: mpsc::Sender<FeedEvent>,
}

impl Feeds {
    pub fn new(max_readers: usize) -> Self {
        Self { head: watch::Sender::default(), max_readers, readers: Mutex::default() }
    }

    /// No tenant but the operator's own can take every seat.
    fn seat(self: &Arc<Self>, tenant: &str) -> Option<Seat> {
        let share = if tenant == DEFAULT_TENANT { self.max_readers } else { (self.max_readers / 4).max(16) };
        let mut readers = self.readers.lock().unwrap_or_else(PoisonError::into_inner);
        (readers.values().sum::<usize>() < self.max_readers && readers.get(tenant).is_none_or(|own| *own < share)).then(
            || {
                *readers.entry(tenant.to_owned()).or_default() += 1;
                Seat(self.clone(), tenant.to_owned())
            },
        )
    }

    /// Changes whenever this node's journal has grown.
    pub fn growth(&self) -> watch::Receiver<u64> {
        self.head.subscribe()
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut readers = self.0.readers.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((tenant, own @ 2..)) = readers.remove_entry(&self.1) {
            readers.insert(tenant, own - 1);
        }
    }
}

impl Service {
    /// The stream never ends but with an error, which says why.
    pub async fn follow(
        &self,
        credentials: ClientCredentials,
        last_event_id: Option<&str>,
    ) -> Result<impl Stream<Item = Result<FeedEvent, Error>> + Send + use<>, Error> {
        let began = Instant::now();
        let last =
            last_event_id.and_then(|id| id.strip_prefix(self.node.cluster_id())?.strip_prefix('-')?.parse().ok());
        let admitted = self.read(Consistency::Default, |reader| {
            let client = reader.authenticate(&credentials)?;
            // The last node may have been ahead of this one.
            if last.is_some_and(|last| last > reader.view.journal_head()) {
                reader.view.needs_latest();
            }
            Ok((client.tenant.clone(), client.incarnation().0, last.filter(|last| reader.view.can_resume(*last))))
        });
        let (tenant, incarnation, resumed) = admitted.await?;
        let seat = self.feeds.seat(&tenant).ok_or(Error::Busy)?;
        let (sender, mut receiver) = mpsc::channel(EVENTS_PER_READ);
        let follower = Follower { service: self.clone(), credentials, tenant, incarnation, began, sender };
        let task = tokio::spawn(async move {
            let Err(why) = follower.run(resumed).await;
            drop(seat);
            why
        });
        let events = stream::poll_fn(move |context| receiver.poll_recv(context)).map(Ok);
        Ok(events.chain(stream::once(async { Err(task.await.unwrap_or(Unavailable::Stopping.into())) })))
    }

    /// Passes on the growth of the journal, so that readers are not each woken by every write.
    pub(crate) async fn announce_events(&self) {
        let mut seen = 0;
        while let Some(fence) = self.node.next_fence(seen).await {
            let head = self.peek(|reader| reader.view.journal_head());
            self.feeds.head.send_if_modified(|announced| std::mem::replace(announced, head) != head);
            seen = fence;
            tokio::time::sleep(COALESCE).await;
        }
    }

    pub(crate) fn event_id(&self, number: u64) -> String {
        format!("{}-{number}", self.node.cluster_id())
    }

    /// `leeway_ms` is how long after their expiry tokens may still be accepted.
    pub(crate) fn describe_event(&self, event: &Event, leeway_ms: u64) -> FeedEvent {
        let id_of = |kind| (event.kind() == kind).then(|| hex::encode(&event.id));
        FeedEvent {
            id: Some(self.event_id(event.number)),
            r#type: event.kind().label(),
            tenant_id: given(&event.tenant),
            at: Some(precise(event.at_ms)),
            expires_at: Some(precise(event.expires_at_ms.saturating_add(leeway_ms))),
            session_id: id_of(EventKind::SessionRevoked),
            subject: given(&event.subject),
            client_id: given(&event.client_id),
            reason: (event.reason() != EndReason::Unspecified).then(|| event.reason().label()),
            jti: id_of(EventKind::TokenRevoked),
            jti_prefix: id_of(EventKind::ClientRevoked),
            kid: given(&event.kid),
            ..FeedEvent::default()
        }
    }
}

impl Follower {
    async fn run(&self, resumed: Option<u64>) -> Result<std::convert::Infallible, Error> {
        let (service, mut growth, mut sent) = (&self.service, self.service.feeds.growth(), resumed.unwrap_or(0));
        let steering = |kind: &str| FeedEvent {
            r#type: kind.to_owned(),
            tenant_id: Some(self.tenant.clone()),
            ..FeedEvent::default()
        };
        if resumed.is_none() {
            self.send(steering("reset")).await?;
        }
        loop {
            // Before the read: whatever was acknowledged by now, the read will find.
            let (as_of_ms, elapsed) = (service.node.now_ms(), self.began.elapsed());
            let (events, read_to) = self.read_after(sent).await?;
            let caught_up = events.len() < EVENTS_PER_READ;
            for event in events {
                self.send(event).await?;
            }
            sent = sent.max(read_to);
            if caught_up {
                let (id, as_of, elapsed_ms) =
                    (Some(service.event_id(sent)), Some(precise(as_of_ms)), Some(millis(elapsed)));
                self.send(FeedEvent { id, as_of, elapsed_ms, ..steering("heartbeat") }).await?;
                let has_news = |_: &u64| {
                    service.peek(|reader| {
                        reader.view.tenant(&self.tenant).is_none_or(|tenant| tenant.events(sent).next().is_some())
                    })
                };
                tokio::select! {
                    _ = async { growth.wait_for(has_news).await.is_ok() } => {}
                    () = tokio::time::sleep(HEARTBEAT) => {}
                    () = self.sender.closed() => {}
                }
            }
            if service.is_stopping() {
                return Err(Unavailable::Stopping.into());
            }
        }
    }

    /// The next events, and the number up to which there are no others.
    async fn read_after(&self, sent: u64) -> Result<(Vec<FeedEvent>, u64), Error> {
        let read = self.service.read(Consistency::Default, |reader| {
            (reader.authenticate(&self.credentials)?.incarnation().0 == self.incarnation)
                .then_some(())
                .ok_or(Error::InvalidClient)?;
            let events: Vec<_> = reader.tenant(&self.tenant)?.events(sent).take(EVENTS_PER_READ).collect();
            let read_to = events.get(EVENTS_PER_READ - 1).map_or(reader.view.journal_head(), |last| last.number);
            let describe = |event| self.service.describe_event(event, millis(reader.settings.leeway));
            Ok((events.into_iter().map(describe).collect(), read_to))
        });
        read.await
    }

    async fn send(&self, event: FeedEvent) -> Result<(), Error> {
        self.sender.send_timeout(event, READER_PATIENCE).await.map_err(|_| Error::SlowReader)
    }
}
