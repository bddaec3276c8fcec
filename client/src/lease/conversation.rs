//! One connection to one node: its messages, handled in order, and the questions that are under way on it.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use boot_time::Instant;
use futures_util::future::{BoxFuture, OptionFuture};
use futures_util::{FutureExt, SinkExt, StreamExt};
use reqwest::StatusCode;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{sleep, timeout};
use tokio_tungstenite::tungstenite::Message;

use super::dial::{Dialer, Socket};
use super::memory::{Keeper, Memory, Term};
use super::messages::{self, Answer, FromNode};
use super::question::{Asking, OwnedQuestion, Request, Yes};
use crate::expected::Expected;
use crate::nodes::Reply;
use crate::{Error, metrics};

/// As many as a node takes.
const MAX_QUESTIONS: usize = 256;
/// The answer to a longer question is not kept, so that the bound on answers is a bound on memory.
const MAX_KEPT_QUESTION_BYTES: usize = 32 << 10;
const REST_WITHOUT_LEASE: Duration = Duration::from_millis(100);
/// How often a holder that is in use tries to return to a node that is earlier in its list.
const RETURN_INTERVAL: Duration = Duration::from_secs(60);
/// Beyond any that a node gives, and within what a clock can add.
const LONGEST: Duration = Duration::from_secs(86_400);
const PARTING_TIME: Duration = Duration::from_millis(250);

pub(super) struct Conversation<'a> {
    socket: Socket,
    dialer: &'a Dialer,
    expected: &'a Expected,
    memory: &'a Memory,
    keeper: Keeper<'a>,
    last_id: u64,
    /// The id of the `renew` that is under way, and when it was sent.
    renewing: Option<(u64, Instant)>,
    /// By id, and so oldest first.
    under_way: BTreeMap<u64, UnderWay>,
    ids: HashMap<OwnedQuestion, u64>,
    returning: Option<BoxFuture<'a, Option<Socket>>>,
    tried_returning_at: Instant,
}

struct UnderWay {
    question: OwnedQuestion,
    asked_at: Instant,
    askers: Vec<Asking>,
    /// They came after it was sent, so its answer may be from before a revocation that they must not miss.
    latecomers: Vec<Asking>,
}

enum End {
    /// It closed, fell silent, could not know, or made no sense.
    Failed,
    /// The node is sound, and wants to see the client's credentials again.
    ClientChanged,
    Released(Option<oneshot::Sender<()>>),
    Returned(Box<Socket>),
}

/// What comes after a conversation.
pub(super) enum Next {
    /// When there is a question, dial the nodes from this place in the list.
    Dial(usize),
    Use(Box<Socket>),
}

impl<'a> Conversation<'a> {
    pub fn new(socket: Socket, dialer: &'a Dialer, expected: &'a Expected, memory: &'a Memory) -> Self {
        let (renewing, under_way, ids, returning) = Default::default();
        let (keeper, tried_returning_at) = (Keeper::new(memory), Instant::now());
        Self {
            socket,
            dialer,
            expected,
            memory,
            keeper,
            last_id: 0,
            renewing,
            under_way,
            ids,
            returning,
            tried_returning_at,
        }
    }

    pub async fn run(mut self, first: Option<Request>, requests: &mut mpsc::Receiver<Request>) -> Next {
        metrics::lease_event("connected");
        let mut turn = if first.is_some() { self.take(first).await } else { Ok(()) };
        let end = loop {
            match turn {
                Ok(()) => turn = self.turn(requests).await,
                Err(end) => break end,
            }
        };
        if matches!(end, End::Failed) {
            metrics::lease_event("lost");
            self.dialer.note_failure(self.socket.node);
        }
        // In this order: nothing is used once `release` is sent, and no request waits for a node that may be silent.
        let Self { socket: Socket { node, mut frames }, keeper, under_way, .. } = self;
        drop((keeper, under_way));
        let part = async move {
            frames.send(messages::RELEASE.into()).await?;
            frames.close(None).await?;
            while frames.next().await.transpose()?.is_some() {}
            Ok::<_, tokio_tungstenite::tungstenite::Error>(())
        };
        let (done, next) = match end {
            End::Failed => (None, Next::Dial(node + 1)),
            End::ClientChanged => (None, Next::Dial(node)),
            End::Released(done) => (done, Next::Dial(node)),
            End::Returned(socket) => (None, Next::Use(socket)),
        };
        tokio::spawn(timeout(PARTING_TIME, part).map(|_| drop(done)));
        next
    }

    async fn turn(&mut self, requests: &mut mpsc::Receiver<Request>) -> Result<(), End> {
        let asked = self.under_way.first_key_value().map(|(_, oldest)| oldest.asked_at);
        let oldest = asked.into_iter().chain(self.renewing.map(|(_, asked_at)| asked_at)).min();
        let patience = oldest.map(|asked_at| sleep(self.dialer.timeout().saturating_sub(asked_at.elapsed())));
        tokio::select! {
            biased;
            frame = self.socket.frames.next() => match frame {
                Some(Ok(Message::Text(text))) => self.receive(FromNode::parse(&text).map_err(|_| End::Failed)?).await,
                Some(Ok(Message::Ping(_) | Message::Pong(_))) => Ok(()),
                Some(Ok(Message::Close(Some(why)))) if why.reason.starts_with("client_changed") => Err(End::ClientChanged),
                _ => Err(End::Failed),
            },
            Some(()) = OptionFuture::from(patience) => Err(End::Failed),
            () = self.memory.renewal_wanted() => self.renew_if_due().await,
            Some(better) = OptionFuture::from(self.returning.as_mut()) => {
                self.returning = None;
                better.map_or(Ok(()), |socket| Err(End::Returned(Box::new(socket))))
            }
            request = requests.recv(), if self.under_way.len() < MAX_QUESTIONS => self.take(request).await,
        }
    }

    async fn take(&mut self, request: Option<Request>) -> Result<(), End> {
        match request {
            Some(Request::Ask(question, asking)) => self.ask(question, vec![asking]).await,
            Some(Request::Release(done)) => Err(End::Released(Some(done))),
            None => Err(End::Released(None)),
        }
    }

    async fn ask(&mut self, question: OwnedQuestion, mut askers: Vec<Asking>) -> Result<(), End> {
        askers.retain(|asking| !asking.reply.is_closed());
        let Some(first) = askers.first() else { return Ok(()) };
        if let Some(yes) = self.memory.recall(question.borrowed()) {
            tell(askers, &Ok((yes, true)));
        } else if let Some(under_way) = self.ids.get(&question).and_then(|id| self.under_way.get_mut(id)) {
            under_way.latecomers.append(&mut askers);
        } else {
            // Ahead of the question, so that the lease is there when its answer is.
            self.renew_if_due().await?;
            self.last_id += 1;
            let message = messages::ask(self.last_id, &first.members);
            self.ids.insert(question.clone(), self.last_id);
            self.under_way
                .insert(self.last_id, UnderWay { question, asked_at: Instant::now(), askers, latecomers: Vec::new() });
            metrics::lease_event("asked");
            self.send(message).await?;
        }
        Ok(())
    }

    async fn renew_if_due(&mut self) -> Result<(), End> {
        let now = Instant::now();
        if self.renewing.is_some() {
            return Ok(());
        }
        if self.keeper.term().is_some_and(|term| now < term.renew_at) {
            self.keeper.expect_requests();
            return Ok(());
        }
        if self.socket.node > 0 && self.returning.is_none() && self.tried_returning_at.elapsed() >= RETURN_INTERVAL {
            (self.returning, self.tried_returning_at) = (Some(self.dialer.dial_before(self.socket.node).boxed()), now);
        }
        self.last_id += 1;
        self.renewing = Some((self.last_id, now));
        self.send(messages::renew(self.last_id)).await
    }

    async fn receive(&mut self, message: FromNode) -> Result<(), End> {
        match message {
            FromNode::Lease { id, ms } => {
                let Some((_, asked_at)) = self.renewing.take_if(|(asked, _)| *asked == id) else { return Ok(()) };
                // An eighth is given up, in case this clock runs up to 10% slower than the node's.
                let usable = Duration::from_millis(ms).min(LONGEST) * 7 / 8;
                let renew_at = if ms == 0 { Instant::now() + REST_WITHOUT_LEASE } else { asked_at + usable / 2 };
                let until = self.keeper.term().map_or(asked_at, |earlier| earlier.until).max(asked_at + usable);
                self.keeper.set_term(Term { renew_at, until });
                metrics::lease_event(if ms == 0 { "withheld" } else { "renewed" });
                Ok(())
            }
            FromNode::Answer(answer) => self.answer(answer).await,
            FromNode::Forget { id, tags } => {
                match tags {
                    Some(tags) => self.keeper.forget(&tags),
                    None => self.keeper.forget_all(),
                }
                metrics::lease_event("forgot");
                self.send(messages::forgot(&id)).await
            }
            FromNode::Unknown => Ok(()),
        }
    }

    async fn answer(&mut self, Answer { id, status, body, keep_ms, tags }: Answer) -> Result<(), End> {
        let status = StatusCode::from_u16(status).map_err(|_| End::Failed)?;
        let Some(under_way) = self.under_way.get(&id) else { return Ok(()) };
        let answer = under_way.question.read_answer(Reply::new(status, body.get().into()), self.expected);
        let overloaded = matches!(&answer, Err(Error::Refused { code, .. }) if code == "overloaded");
        if status.is_server_error() && !overloaded || matches!(answer, Err(Error::Unavailable(_))) {
            return Err(End::Failed);
        }
        let Some(UnderWay { question, asked_at, askers, latecomers }) = self.under_way.remove(&id) else {
            return Ok(());
        };
        self.ids.remove(&question);
        if overloaded {
            return Ok(());
        }
        let short = askers.iter().all(|asking| asking.members.len() <= MAX_KEPT_QUESTION_BYTES);
        if let Some(yes) = answer.as_ref().ok().filter(|_| keep_ms > 0 && short) {
            self.keeper.keep(
                question.clone(),
                yes.clone(),
                asked_at + Duration::from_millis(keep_ms).min(LONGEST),
                &tags,
            );
        }
        let answer = answer.map(|yes| (yes, false));
        tell(askers, &answer);
        if matches!(answer, Ok(_) | Err(Error::Denied { .. })) {
            return self.ask(question, latecomers).await;
        }
        tell(latecomers, &answer);
        Ok(())
    }

    async fn send(&mut self, message: String) -> Result<(), End> {
        let sent = timeout(self.dialer.timeout(), self.socket.frames.send(message.into())).await;
        sent.ok().and_then(Result::ok).ok_or(End::Failed)
    }
}

fn tell(askers: Vec<Asking>, answer: &Result<(Yes, bool), Error>) {
    // One that has stopped waiting does not mind.
    askers.into_iter().for_each(|asking| _ = asking.reply.send(answer.clone()));
}
