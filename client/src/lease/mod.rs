//! Holding a service lease: answering from memory, and forgetting what a node says to before its revocation returns.
//!
//! A request looks in [`memory`], which takes no lock. Whatever is not there it hands to one task, which finds a node
//! ([`dial`]) and runs the [`conversation`] with it. When that task cannot answer, the request asks by HTTP.

mod conversation;
mod dial;
mod memory;
mod messages;
mod question;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep};

use self::conversation::{Conversation, Next};
pub(crate) use self::dial::Dialer;
use self::dial::{Failure, Socket};
use self::memory::Memory;
use self::question::{Asking, Request};
pub(crate) use self::question::{Question, Yes};
use crate::expected::Expected;
use crate::time::jittered;
use crate::{CorrelationId, Error, metrics};

/// Requests that the task has yet to look at.
const QUEUE: usize = 1024;
/// After no node could be reached, and after none would give this service a lease.
const REST: Duration = Duration::from_secs(1);
const REST_WHEN_REFUSED: Duration = Duration::from_secs(30);

/// Dropping it releases the lease and ends the task.
pub(crate) struct Lease {
    memory: Arc<Memory>,
    requests: mpsc::Sender<Request>,
}

/// Finds a node whenever there is a question and no connection.
struct Holder {
    dialer: Dialer,
    expected: Expected,
    memory: Arc<Memory>,
    requests: mpsc::Receiver<Request>,
    next_node: usize,
    has_warned: bool,
}

impl Lease {
    pub fn start(dialer: Dialer, expected: Expected, max_answers: usize) -> Self {
        let (memory, (sender, requests)) = (Arc::new(Memory::new(max_answers)), mpsc::channel(QUEUE));
        tokio::spawn(
            Holder { dialer, expected, memory: memory.clone(), requests, next_node: 0, has_warned: false }.run(),
        );
        Self { memory, requests: sender }
    }

    /// The answer, if it is kept and the lease is in force.
    pub fn recall(&self, question: Question<'_>) -> Option<Yes> {
        self.memory.recall(question)
    }

    /// The answer, and whether it came from memory after all. `None` if the question must go by HTTP.
    pub async fn ask(
        &self,
        question: Question<'_>,
        request: &impl serde::Serialize,
        correlation_id: &CorrelationId,
    ) -> Option<Result<(Yes, bool), Error>> {
        let (reply, answered) = oneshot::channel();
        let asking = Asking { members: messages::question(question, request, correlation_id)?, reply };
        let began = Instant::now();
        self.requests.send(Request::Ask(question.owned(), asking)).await.ok()?;
        answered.await.ok().inspect(|_| metrics::call("/v1/lease", began.elapsed()))
    }

    pub async fn release(&self) {
        let (done, released) = oneshot::channel();
        // If the task is gone or has no connection, `done` is dropped with the request.
        let _ = self.requests.send(Request::Release(done)).await;
        let _ = released.await;
    }
}

impl Holder {
    async fn run(mut self) -> Option<()> {
        loop {
            let mut first = Some(self.requests.recv().await?).filter(|request| matches!(request, Request::Ask(..)));
            if first.is_none() {
                continue;
            }
            let mut connected = self.connect(&mut first).await?;
            while let Some(socket) = connected {
                let conversation = Conversation::new(socket, &self.dialer, &self.expected, &self.memory);
                match conversation.run(first.take(), &mut self.requests).await {
                    Next::Use(socket) => connected = Some(*socket),
                    Next::Dial(node) => (connected, self.next_node) = (None, node),
                }
            }
        }
    }

    /// Goes once round the nodes, and rests if none will do. Requests wait for the first of them, and for as long as the
    /// rest fail quickly. `None` once the client is gone.
    async fn connect(&mut self, first: &mut Option<Request>) -> Option<Option<Socket>> {
        let (began, count, mut refusals) = (Instant::now(), self.dialer.node_count(), Vec::new());
        for node in (0..count).map(|turn| (self.next_node + turn) % count) {
            let attempt = self.dialer.dial(node);
            let dialled = if began.elapsed() < self.dialer.timeout() {
                attempt.await
            } else {
                *first = None;
                turning_away(&mut self.requests, attempt).await?
            };
            match dialled {
                Ok(socket) => return Some(Some(socket)),
                Err(Failure::Unavailable) => {}
                Err(Failure::NoLeases) => refusals.push("no node has service leases".to_owned()),
                Err(Failure::Refused(why)) => {
                    refusals = vec![why; count];
                    break;
                }
            }
        }
        let refusal = refusals.get(count - 1);
        if let Some(why) = refusal.filter(|_| !std::mem::replace(&mut self.has_warned, true)) {
            warn_of_no_lease(why);
        }
        (*first, self.next_node) = (None, 0);
        let rest = if refusal.is_some() { REST_WHEN_REFUSED } else { jittered(REST) };
        turning_away(&mut self.requests, sleep(rest)).await.map(|()| None)
    }
}

pub(crate) fn warn_of_no_lease(why: &str) {
    tracing::warn!(why, "this service can hold no lease, so it asks a Quorate node every time");
}

/// Runs `work`, and meanwhile has requests go by HTTP. `None` once the client is gone.
async fn turning_away<T>(requests: &mut mpsc::Receiver<Request>, work: impl Future<Output = T>) -> Option<T> {
    tokio::select! {
        result = work => Some(result),
        () = async { while requests.recv().await.is_some() {} } => None,
    }
}
