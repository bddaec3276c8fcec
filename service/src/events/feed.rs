//! The revocation feed: the part of the journal that concerns a client's tenants, sent as it grows.
//!
//! Each reader has a task that reads consistent state, so an event is sent only once it is stable, and a heartbeat only
//! by a node that is known to be current.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures_util::{Stream, StreamExt, stream};
use quorate_domain::DEFAULT_TENANT;
use quorate_domain::model::{Event, Share, ShareKind};
use quorate_raft::{Consistency, Unavailable};
use tokio::sync::mpsc;

use super::journal::{FeedEvent, Journal};
use crate::base::Error;
use crate::base::time::{millis, precise};
use crate::state::{Reader, Store};
use crate::tenancy::{ANY_TENANT, ClientAuth, ClientCredentials, SharedWith};

const HEARTBEAT: Duration = Duration::from_secs(1);
const READER_PATIENCE: Duration = Duration::from_secs(5);
const EVENTS_PER_READ: usize = 256;

/// Bounds the readers on a node.
struct Seats {
    max_readers: usize,
    /// How many readers each tenant has, for those that have any.
    readers: Mutex<HashMap<String, usize>>,
}

/// One reader's place, which it gives up when dropped.
struct Seat(Arc<Seats>, String);

struct Follower {
    feed: Feed,
    credentials: ClientCredentials,
    tenant: String,
    /// A client that is made again, or whose tenant was suspended, is another.
    identity: u64,
    /// Absent unless the stream is of several tenants.
    share: Option<Share>,
    /// Whether it asked for every tenant that its client serves.
    whole: bool,
    began: Instant,
    sender: mpsc::Sender<FeedEvent>,
}

impl Seats {
    fn new(max_readers: usize) -> Self {
        Self { max_readers, readers: Mutex::default() }
    }

    /// No tenant but the operator's own can take every seat.
    fn take(self: &Arc<Self>, tenant: &str) -> Option<Seat> {
        let share = if tenant == DEFAULT_TENANT { self.max_readers } else { (self.max_readers / 4).max(16) };
        let mut readers = self.readers.lock().unwrap_or_else(PoisonError::into_inner);
        (readers.values().sum::<usize>() < self.max_readers && readers.get(tenant).is_none_or(|own| *own < share)).then(
            || {
                *readers.entry(tenant.to_owned()).or_default() += 1;
                Seat(self.clone(), tenant.to_owned())
            },
        )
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

/// Streams a tenant's events to its services.
#[derive(Clone)]
pub struct Feed {
    store: Store,
    client_auth: ClientAuth,
    journal: Journal,
    seats: Arc<Seats>,
}

impl Feed {
    pub(crate) fn new(store: &Store, client_auth: &ClientAuth, journal: &Journal) -> Self {
        Self {
            store: store.clone(),
            client_auth: client_auth.clone(),
            journal: journal.clone(),
            seats: Arc::new(Seats::new(store.settings().max_feed_readers)),
        }
    }

    /// The stream never ends but with an error, which says why. With no `tenant`, it is of all that the client serves.
    pub async fn follow(
        &self,
        credentials: ClientCredentials,
        tenant: Option<String>,
        last_event_id: Option<&str>,
    ) -> Result<impl Stream<Item = Result<FeedEvent, Error>> + Send + use<>, Error> {
        let (began, tenant) = (Instant::now(), tenant.filter(|tenant| tenant != ANY_TENANT));
        let (whole, credentials) = (tenant.is_none(), credentials.for_tenant(tenant));
        let last = last_event_id
            .and_then(|id| id.strip_prefix(self.store.node().cluster_id())?.strip_prefix('-')?.parse().ok());
        let admitted = self.store.read(Consistency::Default, |reader| {
            let client = self.client_auth.authenticate(reader, &credentials)?;
            // The last node may have been ahead of this one.
            if last.is_some_and(|last| last > reader.view.journal_head()) {
                reader.view.needs_latest();
            }
            let share = reader.view.share(ShareKind::Client, &client.id).filter(|_| whole).cloned();
            // It has not had the earlier events of a tenant that has been added since.
            let complete = |last: &u64| share.as_ref().is_none_or(|share| *last > share.journal_start);
            let resumed = last.filter(|last| reader.view.can_resume(*last)).filter(complete);
            Ok((client.tenant.to_owned(), client.identity(), share, resumed))
        });
        let (tenant, identity, share, resumed) = admitted.await?;
        let seat = self.seats.take(&tenant).ok_or(Error::Busy)?;
        let (sender, mut receiver) = mpsc::channel(EVENTS_PER_READ);
        let follower = Follower { feed: self.clone(), credentials, tenant, identity, whole, share, began, sender };
        let task = tokio::spawn(async move {
            let Err(why) = follower.run(resumed).await;
            drop(seat);
            why
        });
        let events = stream::poll_fn(move |context| receiver.poll_recv(context)).map(Ok);
        Ok(events.chain(stream::once(async { Err(task.await.unwrap_or(Unavailable::Stopping.into())) })))
    }
}

impl Follower {
    async fn run(&self, resumed: Option<u64>) -> Result<std::convert::Infallible, Error> {
        let (store, mut growth, mut sent) = (&self.feed.store, self.feed.journal.growth(), resumed.unwrap_or(0));
        let steering = |kind: &str| FeedEvent {
            r#type: kind.to_owned(),
            tenant_id: Some(self.tenant.clone()),
            ..FeedEvent::default()
        };
        if resumed.is_none() {
            self.send(steering("reset")).await?;
        }
        let mut tenants = self.share.as_ref().map(SharedWith::of);
        loop {
            // Before the read: whatever was acknowledged by now, the read will find.
            let (as_of_ms, elapsed) = (store.now_ms(), self.began.elapsed());
            let (events, read_to) = self.read_after(sent).await?;
            let caught_up = events.len() < EVENTS_PER_READ;
            for event in events {
                self.send(event).await?;
            }
            sent = sent.max(read_to);
            if caught_up {
                let (id, as_of, elapsed_ms) =
                    (Some(store.event_id(sent)), Some(precise(as_of_ms)), Some(millis(elapsed)));
                self.send(FeedEvent { id, as_of, elapsed_ms, tenants: tenants.take(), ..steering("heartbeat") })
                    .await?;
                let has_news = |_: &u64| {
                    store.peek(|reader| self.events(reader, sent).is_none_or(|mut events| events.next().is_some()))
                };
                tokio::select! {
                    _ = async { growth.wait_for(has_news).await.is_ok() } => {}
                    () = tokio::time::sleep(HEARTBEAT) => {}
                    () = self.sender.closed() => {}
                }
            }
            if store.node().is_stopping() {
                return Err(Unavailable::Stopping.into());
            }
        }
    }

    /// The next events, and the number up to which there are no others.
    async fn read_after(&self, sent: u64) -> Result<(Vec<FeedEvent>, u64), Error> {
        let read = self.feed.store.read(Consistency::Default, |reader| {
            let client = self.feed.client_auth.authenticate(reader, &self.credentials)?;
            (client.identity() == self.identity).then_some(()).ok_or(Error::InvalidClient)?;
            let version = reader.view.share(ShareKind::Client, &client.id).filter(|_| self.whole).map(|it| it.fence);
            if version != self.share.as_ref().map(|share| share.fence) {
                return Err(Error::conflict("tenants_changed", "the client's tenants have changed; connect again"));
            }
            let events: Vec<_> =
                self.events(reader, sent).ok_or(Error::NotFound("tenant"))?.take(EVENTS_PER_READ).collect();
            let read_to = events.get(EVENTS_PER_READ - 1).map_or(reader.view.journal_head(), |last| last.number);
            let describe = |event| self.feed.journal.describe_event(event, millis(reader.settings.leeway));
            Ok((events.into_iter().map(describe).collect(), read_to))
        });
        read.await
    }

    fn events<'r, 'a>(&self, reader: &'r Reader<'a>, after: u64) -> Option<Box<dyn Iterator<Item = &'a Event> + 'r>> {
        Some(match self.share {
            Some(_) => Box::new(reader.view.events_served_by(reader.view.client(&self.credentials.id)?, after)),
            None => Box::new(reader.view.tenant(&self.tenant)?.events(after)),
        })
    }

    async fn send(&self, event: FeedEvent) -> Result<(), Error> {
        self.sender.send_timeout(event, READER_PATIENCE).await.map_err(|_| Error::SlowReader)
    }
}
