//! What is known of one connection: whether it is in use, and how much its buffers hold.

use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

use super::MAX_HEADER_BYTES;
use super::budget::{Budget, Charge, SMALL_BYTES};
use super::deadline::Deadline;

/// A connection that was in use more recently than this is not idle: its next request may be on its way.
pub(super) const IDLE_AFTER: Duration = Duration::from_millis(250);
/// hyper's buffer doubles until it holds the largest head.
const MAX_BUFFER_BYTES: usize = 2 * MAX_HEADER_BYTES as usize;

pub(super) struct Connection {
    pub caller: IpAddr,
    pub deadline: Deadline,
    /// Cancelled when its place or its memory is wanted. It then closes as soon as it is idle.
    pub dismissed: CancellationToken,
    opened: Instant,
    /// How long a caller has to take a long reply before that stops counting as use.
    patience: Duration,
    under_way: AtomicUsize,
    used_after_open_ms: AtomicU64,
    unsent_bytes: AtomicU64,
    buffered_bytes: AtomicUsize,
    speaks_http: AtomicBool,
    budget: Budget,
    buffers: Mutex<Option<Charge>>,
}

/// Keeps a connection in use for as long as it lives.
pub(super) struct InUse(Arc<Connection>);

impl Connection {
    pub fn new(caller: IpAddr, header_timeout: Duration, budget: Budget, now: Instant) -> Self {
        Self {
            caller,
            deadline: Deadline::new(header_timeout),
            dismissed: CancellationToken::new(),
            opened: now,
            patience: header_timeout,
            under_way: 0.into(),
            used_after_open_ms: 0.into(),
            unsent_bytes: 0.into(),
            buffered_bytes: 0.into(),
            speaks_http: true.into(),
            budget,
            buffers: Mutex::default(),
        }
    }

    /// Its wait for a slot does not count as idleness.
    pub fn admitted(&self, now: Instant) {
        self.used_at(now);
    }

    pub fn begin_use(self: &Arc<Self>) -> InUse {
        self.under_way.fetch_add(1, Relaxed);
        InUse(self.clone())
    }

    /// How long it has had no request under way. Pings, handshakes and parts of a head are not use.
    pub fn unused_for(&self, now: Instant) -> Option<Duration> {
        let used = self.opened + Duration::from_millis(self.used_after_open_ms.load(Relaxed));
        let unused = now.saturating_duration_since(used);
        let sending = self.unsent_bytes.load(Relaxed) > 0 && unused < self.patience;
        (self.under_way.load(Relaxed) == 0 && !sending).then_some(unused)
    }

    pub fn is_idle(&self, now: Instant) -> bool {
        self.unused_for(now).is_some_and(|unused| unused >= IDLE_AFTER)
    }

    /// hyper has been handed a reply of this length. A short one leaves at once.
    pub fn sending(&self, bytes: u64) {
        if bytes > SMALL_BYTES as u64 {
            self.unsent_bytes.fetch_add(bytes, Relaxed);
        }
    }

    pub fn bytes_written(&self, bytes: usize) {
        self.deadline.bytes_written();
        // It fails when nothing is unsent.
        let _ = self
            .unsent_bytes
            .try_update(Relaxed, Relaxed, |unsent| (unsent > 0).then(|| unsent.saturating_sub(bytes as u64)));
    }

    pub fn bytes_read(&self, bytes: usize) {
        self.deadline.bytes_read();
        let buffered = self.buffered_bytes.fetch_add(bytes, Relaxed).saturating_add(bytes);
        if buffered > SMALL_BYTES && self.speaks_http.load(Relaxed) {
            let mut buffers = self.buffers();
            let charge = buffers.get_or_insert_with(|| self.budget.open(self.dismissed.clone()));
            charge.raise_to(buffered.min(MAX_BUFFER_BYTES));
        }
    }

    /// For HTTP/2, which frees what it has passed on.
    pub fn buffers_emptied(&self) {
        if self.buffered_bytes.swap(0, Relaxed) > SMALL_BYTES {
            self.buffers().take();
        }
    }

    /// For HTTP/1, whose buffer stays as large as it has ever been, and so stays charged.
    pub fn buffer_reused(&self) {
        self.buffered_bytes.store(0, Relaxed);
    }

    /// It becomes a WebSocket, which gives up its slot here and has bounds of its own.
    pub fn leaves_http(&self) {
        self.speaks_http.store(false, Relaxed);
        self.buffers().take();
    }

    fn used_at(&self, now: Instant) {
        self.used_after_open_ms.store(now.saturating_duration_since(self.opened).as_millis() as u64, Relaxed);
    }

    fn buffers(&self) -> MutexGuard<'_, Option<Charge>> {
        self.buffers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for InUse {
    fn drop(&mut self) {
        self.0.used_at(Instant::now());
        self.0.under_way.fetch_sub(1, Relaxed);
    }
}
