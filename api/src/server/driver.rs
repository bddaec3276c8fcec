//! Runs a connection, and the HTTP/2 streams on it, as one task.
//!
//! Most requests take less time than it takes to hand them to another thread and their replies back. Here the streams
//! that arrive together are answered together, and leave in one write. A connection whose work is long has its new
//! streams spawned as usual, so that it can use every core and a validation does not wait behind signatures.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::AcqRel;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::task::AtomicWaker;
use hyper::rt::Executor;

/// Work is long once the streams have run for this long at a stretch.
const TURN: Duration = Duration::from_millis(2);
/// How often a connection that has woken itself is polled again before other tasks get their turn.
const MAX_PASSES: usize = 3;

const ASLEEP: u8 = 0;
const POLLING: u8 = 1;
const WOKEN: u8 = 2;

type Stream = BoxFuture<'static, ()>;

/// hyper's executor. It holds the streams that have been opened and not yet polled.
#[derive(Clone, Default)]
pub(super) struct NewStreams(Arc<Mutex<Vec<Stream>>>);

pub(super) struct Driver {
    new: NewStreams,
    running: FuturesUnordered<Stream>,
    /// Until when new streams are spawned.
    spawns_until: Option<Instant>,
    alarm: Arc<Alarm>,
}

/// Wakes the task, unless that is being polled. The runtime would otherwise rouse another thread to take it.
#[derive(Default)]
struct Alarm {
    state: AtomicU8,
    task: AtomicWaker,
}

impl NewStreams {
    fn lock(&self) -> MutexGuard<'_, Vec<Stream>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<F: Future<Output = ()> + Send + 'static> Executor<F> for NewStreams {
    fn execute(&self, stream: F) {
        self.lock().push(Box::pin(stream));
    }
}

impl Driver {
    pub fn new(new: NewStreams) -> Self {
        Self { new, running: FuturesUnordered::new(), spawns_until: None, alarm: Arc::default() }
    }

    /// It may be cancelled and called again. The streams that it has kept end with the driver.
    pub async fn run<F: Future>(&mut self, mut connection: Pin<&mut F>) -> F::Output {
        let waker = Waker::from(self.alarm.clone());
        poll_fn(|task| {
            self.alarm.task.register(task.waker());
            let context = &mut Context::from_waker(&waker);
            for _ in 0..MAX_PASSES {
                self.alarm.state.swap(POLLING, AcqRel);
                if let Poll::Ready(ended) = connection.as_mut().poll(context) {
                    return Poll::Ready(ended);
                }
                self.poll_streams(context);
                if self.alarm.state.swap(ASLEEP, AcqRel) != WOKEN {
                    return Poll::Pending;
                }
            }
            task.waker().wake_by_ref();
            Poll::Pending
        })
        .await
    }

    fn poll_streams(&mut self, context: &mut Context<'_>) {
        let new = std::mem::take(&mut *self.new.lock());
        if new.is_empty() && self.running.is_empty() {
            return;
        }
        let began = Instant::now();
        let mut now = self.poll_running(context);
        for stream in new {
            if now - began > TURN || self.spawns_until.is_some_and(|until| now < until) {
                tokio::spawn(stream);
            } else {
                self.running.push(stream);
                now = self.poll_running(context);
            }
        }
        if now - began > TURN {
            self.spawns_until = Some(now + (now - began));
        }
    }

    /// Gives the time at which it has finished.
    fn poll_running(&mut self, context: &mut Context<'_>) -> Instant {
        while let Poll::Ready(Some(())) = self.running.poll_next_unpin(context) {}
        Instant::now()
    }
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.state.swap(WOKEN, AcqRel) == ASLEEP {
            self.task.wake();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use tokio::sync::{mpsc, oneshot};

    use super::*;

    #[tokio::test]
    async fn a_stream_behind_long_work_gets_a_task_of_its_own() {
        let (new, (ran, mut runs)) = (NewStreams::default(), mpsc::channel(2));
        for work in [2 * TURN, Duration::ZERO] {
            let ran = ran.clone();
            new.execute(async move {
                let began = Instant::now();
                while began.elapsed() < work {}
                ran.send(tokio::task::try_id().is_some()).await.unwrap();
            });
        }
        let last = pin!(async { runs.recv().await.and(runs.recv().await) });
        assert_eq!(Driver::new(new).run(last).await, Some(true));
    }

    #[tokio::test]
    async fn a_stream_that_waits_is_woken_from_another_thread() {
        let (new, (wake, woken), (end, ended)) = (NewStreams::default(), oneshot::channel(), oneshot::channel());
        new.execute(async move {
            let (answer, answered) = oneshot::channel();
            wake.send(answer).unwrap();
            end.send(answered.await.unwrap()).unwrap();
        });
        std::thread::spawn(move || woken.blocking_recv().unwrap().send(7));
        assert_eq!(Driver::new(new).run(pin!(ended)).await, Ok(7));
    }
}
