//! Closing connections that stall.
//!
//! hyper's own header timeout does not cover the bytes from which it tells HTTP/1 from HTTP/2, and counts the wait
//! between requests, so it would close pooled connections under a load balancer every few seconds.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

/// Longer than the usual load balancers and clients keep an idle connection, so that they are the ones to close it.
const IDLE_TIMEOUT: Duration = Duration::from_secs(620);

/// When a connection will have stalled, unless it moves on first.
pub(super) struct Deadline {
    opened: Instant,
    header_timeout: Duration,
    after_open_ms: AtomicU64,
    between_requests: AtomicBool,
}

impl Deadline {
    pub fn new(header_timeout: Duration) -> Self {
        let deadline =
            Self { opened: Instant::now(), header_timeout, after_open_ms: 0.into(), between_requests: false.into() };
        deadline.allow(header_timeout);
        deadline
    }

    pub fn request_began(&self) {
        self.between_requests.store(false, Relaxed);
        self.after_open_ms.store(u64::MAX, Relaxed);
    }

    pub fn request_answered(&self) {
        self.between_requests.store(true, Relaxed);
        self.allow(IDLE_TIMEOUT);
    }

    /// Whether the connection is new, or has sent only part of a request's headers.
    pub fn awaits_headers(&self) -> bool {
        !self.between_requests.load(Relaxed) && self.after_open_ms.load(Relaxed) != u64::MAX
    }

    pub async fn passed(&self) {
        loop {
            let deadline = Duration::from_millis(self.after_open_ms.load(Relaxed));
            let Some(left) = deadline.checked_sub(self.opened.elapsed()) else { return };
            // The deadline may be brought forward meanwhile, but never to less than one header timeout away.
            tokio::time::sleep(left.min(self.header_timeout)).await;
        }
    }

    fn allow(&self, time: Duration) {
        let deadline = self.opened.elapsed().saturating_add(time);
        self.after_open_ms.store(u64::try_from(deadline.as_millis()).unwrap_or(u64::MAX), Relaxed);
    }

    pub fn bytes_read(&self) {
        if self.between_requests.swap(false, Relaxed) {
            self.allow(self.header_timeout);
        }
    }

    /// A long reply may take its time, as long as the caller keeps reading.
    pub fn bytes_written(&self) {
        if self.between_requests.load(Relaxed) {
            self.allow(IDLE_TIMEOUT);
        }
    }
}
