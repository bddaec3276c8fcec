//! Runs a connection, and those of its HTTP/2 streams that are light, as one task.
//!
//! A validation takes less time than it takes to hand it to another thread and its reply back. Here the streams that
//! arrive together are answered together, and leave in one write. Those that would run past the end of a turn get tasks
//! of their own after all, so that a connection with long work can use every core.

use std::future::poll_fn;
use std::mem;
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

const TURN: Duration = Duration::from_millis(2);
/// How often a connection that has woken itself is polled again before other tasks get their turn.
const MAX_PASSES: usize = 3;

const ASLEEP: u8 = 0;
const POLLING: u8 = 1;
const WOKEN: u8 = 2;

type Stream = BoxFuture<'static, ()>;

/// hyper's executor.
#[derive(Clone, Default)]
pub(super) struct NewStreams(Arc<Mutex<Opened>>);

#[derive(Default)]
struct Opened {
    /// Light ones that have not been polled yet.
    streams: Vec<Stream>,
    next_is_light: bool,
}

pub(super) struct Driver {
    new: NewStreams,
    running: FuturesUnordered<Kept>,
    turn_ends: Arc<Mutex<Instant>>,
    alarm: Arc<Alarm>,
}

/// A stream on its connection's task.
struct Kept {
    stream: Option<Stream>,
    turn_ends: Arc<Mutex<Instant>>,
}

/// Wakes the task, unless that is being polled. The runtime would otherwise rouse another thread to take it.
#[derive(Default)]
struct Alarm {
    state: AtomicU8,
    task: AtomicWaker,
}

impl NewStreams {
    /// Says it of the request that hyper has just handed over, whose stream comes next.
    pub fn expect(&self, is_light: bool) {
        lock(&self.0).next_is_light = is_light;
    }
}

impl<F: Future<Output = ()> + Send + 'static> Executor<F> for NewStreams {
    fn execute(&self, stream: F) {
        let mut opened = lock(&self.0);
        match mem::take(&mut opened.next_is_light) {
            true => opened.streams.push(Box::pin(stream)),
            false => drop(tokio::spawn(stream)),
        }
    }
}

impl Driver {
    pub fn new(new: NewStreams) -> Self {
        Self {
            new,
            running: FuturesUnordered::new(),
            turn_ends: Arc::new(Instant::now().into()),
            alarm: Arc::default(),
        }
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
        let keep = |stream| Kept { stream: Some(stream), turn_ends: self.turn_ends.clone() };
        self.running.extend(lock(&self.new.0).streams.drain(..).map(keep));
        if !self.running.is_empty() {
            *lock(&self.turn_ends) = Instant::now() + TURN;
            while let Poll::Ready(Some(())) = self.running.poll_next_unpin(context) {}
        }
    }
}

impl Future for Kept {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        if Instant::now() > *lock(&self.turn_ends) {
            drop(self.stream.take().map(tokio::spawn));
        }
        self.stream.as_mut().map_or(Poll::Ready(()), |stream| stream.as_mut().poll(context))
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

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use tokio::sync::{mpsc, oneshot};

    use super::*;

    /// Whether the second of two streams ends on a task of its own. Both wait once before they work, as for a body.
    async fn is_spawned(is_light: bool, work_before: Duration) -> bool {
        let (new, (ran, mut runs)) = (NewStreams::default(), mpsc::channel(2));
        let mut bodies = Vec::new();
        for (is_light, work, is_second) in [(true, work_before, false), (is_light, Duration::ZERO, true)] {
            let (ran, (body, arrived)) = (ran.clone(), oneshot::channel());
            bodies.push(body);
            new.expect(is_light);
            new.execute(async move {
                let ((), began) = (arrived.await.unwrap(), Instant::now());
                while began.elapsed() < work {}
                if is_second {
                    ran.send(tokio::task::try_id().is_some()).await.unwrap();
                }
            });
        }
        let connection = pin!(async {
            tokio::task::yield_now().await;
            bodies.into_iter().for_each(|body| body.send(()).unwrap());
            runs.recv().await.unwrap()
        });
        Driver::new(new).run(connection).await
    }

    #[tokio::test]
    async fn a_stream_that_is_heavy_or_behind_long_work_gets_a_task_of_its_own() {
        assert!(is_spawned(false, Duration::ZERO).await);
        assert!(is_spawned(true, 2 * TURN).await);
    }

    #[tokio::test]
    async fn a_stream_that_waits_is_woken_from_another_thread() {
        let (new, (wake, woken), (end, ended)) = (NewStreams::default(), oneshot::channel(), oneshot::channel());
        new.expect(true);
        new.execute(async move {
            let (answer, answered) = oneshot::channel();
            wake.send(answer).unwrap();
            end.send(answered.await.unwrap()).unwrap();
        });
        std::thread::spawn(move || woken.blocking_recv().unwrap().send(7));
        assert_eq!(Driver::new(new).run(pin!(ended)).await, Ok(7));
    }
}
