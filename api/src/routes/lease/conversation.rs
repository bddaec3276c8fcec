//! One holder's connection. A single task reads it, answers it and writes to it, which is what keeps its messages in the
//! order in which the service gave them. Nothing that it waits for stops it from reading.

use std::convert::Infallible;
use std::time::Duration;

use axum::extract::ws::{Message, WebSocket};
use axum::http::{Method, StatusCode};
use futures_util::StreamExt;
use futures_util::stream::{FuturesUnordered, SplitStream};
use metrics::counter;
use quorate_service::events::{Behind, Forget, Grounds, Holder, Keep};
use quorate_service::{Call, Error};
use tokio::time::{Instant, interval_at, sleep, sleep_until, timeout};

use super::messages::{self, End, FromHolder, Id, Kind, Question};
use super::outbox::Outbox;
use crate::extract::parse_json;
use crate::problem::{Asked, Problem};
use crate::routes::check::{Checked, Checking};
use crate::routes::validate::Validation;
use crate::{Api, Shared, edge};

const MAX_QUESTIONS: usize = 256;
const MAX_QUESTION_BYTES: usize = 1 << 20;
/// Also keeps a load balancer from taking the connection for unused.
const PING_INTERVAL: Duration = Duration::from_secs(20);
const MAX_SILENCE: Duration = Duration::from_secs(60);
/// How long a holder has to read why its connection is being closed.
const PARTING_TIME: Duration = Duration::from_secs(1);

struct Conversation<'a> {
    api: &'a Api,
    call: &'a Call,
    holder: &'a Holder,
    outbox: &'a mut Outbox,
    /// Of the questions under way.
    question_bytes: usize,
    /// When to stop waiting for the reply to a recall.
    parts_at: Option<Instant>,
}

struct Answered {
    id: Id,
    question_bytes: usize,
    status: StatusCode,
    body: String,
    grounds: Option<Grounds>,
}

pub(super) async fn run(api: Shared, call: Call, holder: Holder, socket: WebSocket) {
    let (sink, mut frames) = socket.split();
    let outbox = &mut Outbox::new(sink);
    let mut conversation =
        Conversation { api: &api, call: &call, holder: &holder, outbox, question_bytes: 0, parts_at: None };
    let Err(end) = conversation.run(&mut frames).await;
    drop(holder);

    let (reason, frame) = end.explain();
    counter!("quorate_lease_closes_total", "reason" => reason).increment(1);
    tracing::info!(reason, correlation_id = call.correlation_id, "a holder's connection ended");
    let parting = async {
        let explains = frame.is_some();
        let _ = frame.map(|frame| outbox.push(Message::Close(Some(frame))));
        let _ = outbox.flush().await;
        // Closing on unread bytes resets the connection, and the holder might never see why.
        while let Some(Ok(frame)) = frames.next().await {
            if matches!(frame, Message::Close(_)) {
                return;
            }
        }
        sleep(if explains { PARTING_TIME } else { Duration::ZERO }).await;
    };
    let _ = timeout(PARTING_TIME, parting).await;
}

impl Conversation<'_> {
    async fn run(&mut self, frames: &mut SplitStream<WebSocket>) -> Result<Infallible, End> {
        let (holder, mut heard_at) = (self.holder, Instant::now());
        let mut pings = interval_at(heard_at + PING_INTERVAL, PING_INTERVAL);
        let mut questions = FuturesUnordered::new();
        loop {
            tokio::select! {
                frame = frames.next() => {
                    heard_at = Instant::now();
                    let frame = frame.ok_or(End::HungUp)?.map_err(|error| End::of_failed_read(&error))?;
                    if let Some(question) = self.receive(frame)? {
                        let room = questions.len() < MAX_QUESTIONS && self.question_bytes < MAX_QUESTION_BYTES;
                        let answering = self.begin(question, room);
                        if room {
                            questions.push(answering);
                        } else {
                            // A refusal waits for nothing.
                            self.answer(answering.await)?;
                        }
                    }
                }
                Some(answered) = questions.next() => self.answer(answered)?,
                forgets = holder.next_forgets() => {
                    self.send_forgets(&forgets)?;
                    self.follow_recall()?;
                }
                flushed = self.outbox.flush(), if !self.outbox.is_flushed() => flushed.map_err(|_| End::HungUp)?,
                () = sleep_until(self.parts_at.unwrap_or(heard_at)), if self.parts_at.is_some() => self.follow_recall()?,
                _ = pings.tick() => {
                    (heard_at.elapsed() < MAX_SILENCE).then_some(()).ok_or(End::Silent)?;
                    self.outbox.push(Message::Ping(Default::default()))?;
                }
            }
        }
    }

    /// Deals with a frame, unless it is a question.
    fn receive(&mut self, frame: Message) -> Result<Option<Question>, End> {
        let message = match frame {
            Message::Text(text) => FromHolder::parse(&text)?,
            Message::Binary(_) => return Err(End::BINARY),
            Message::Close(_) => return Err(End::HungUp),
            Message::Ping(_) | Message::Pong(_) => return Ok(None),
        };
        counter!("quorate_lease_messages_total", "type" => message.label()).increment(1);
        match message {
            FromHolder::Ask(question) => return Ok(Some(question)),
            FromHolder::Renew(id) => {
                let Behind { forgets, reply } = self.holder.renew();
                self.send_forgets(&forgets)?;
                self.outbox.push(messages::lease(&id, reply).into())?;
            }
            FromHolder::Forgot(id) => self.holder.forgot(id).then_some(()).ok_or(End::NEVER_SENT)?,
            FromHolder::Release => self.holder.release(),
        }
        if self.parts_at.is_some() {
            self.follow_recall()?;
        }
        Ok(None)
    }

    fn answer(&mut self, Answered { id, question_bytes, status, body, grounds }: Answered) -> Result<(), End> {
        self.question_bytes -= question_bytes;
        self.api.service.requests.count(status.is_server_error());
        let Behind { forgets, reply } = match grounds {
            Some(grounds) => self.holder.keep(grounds),
            None => Behind { forgets: Vec::new(), reply: Keep::default() },
        };
        self.send_forgets(&forgets)?;
        self.outbox.push(messages::answer(&id, status, &body, &reply).into())
    }

    fn send_forgets(&mut self, forgets: &[Forget]) -> Result<(), End> {
        forgets.iter().try_for_each(|forget| self.outbox.push(messages::forget(forget).into()))
    }

    fn follow_recall(&mut self) -> Result<(), End> {
        match self.holder.recall() {
            Some((why, Duration::ZERO)) => return Err(End::Recalled(why)),
            recall => self.parts_at = recall.map(|(_, patience)| Instant::now() + patience),
        }
        Ok(())
    }
}

impl<'a> Conversation<'a> {
    /// Without `room`, the answer is a refusal.
    fn begin(&mut self, question: Question, room: bool) -> impl Future<Output = Answered> + use<'a> {
        let (api, holder, Question { id, kind, request, correlation_id }) = (self.api, self.holder, question);
        let call = Call { correlation_id: edge::correlation_id(correlation_id.as_deref()), ..self.call.clone() };
        let (path, question_bytes) = match &kind {
            Kind::Validate => ("/v1/validate", request.len()),
            Kind::Check { token } => ("/v1/check", request.len() + token.len()),
        };
        self.question_bytes += question_bytes;
        async move {
            let asked = if room { ask(api, holder, &call, &kind, &request).await } else { Err(Error::Busy.into()) };
            let (status, (body, grounds)) = match asked {
                Ok(yes) => (StatusCode::OK, yes),
                Err(problem) => {
                    let asked = Asked { method: &Method::POST, path, correlation_id: &call.correlation_id };
                    (problem.status, (serde_json::json!(problem.as_details(&asked)).to_string(), None))
                }
            };
            Answered { id, question_bytes, status, body, grounds }
        }
    }
}

/// The body that the HTTP route would give, and what it rests on if it is a yes.
async fn ask(
    api: &Api,
    holder: &Holder,
    call: &Call,
    kind: &Kind,
    request: &str,
) -> Result<(String, Option<Grounds>), Problem> {
    match kind {
        Kind::Validate => {
            let asked: Validation = parse_json(request.as_bytes(), &api.settings)?;
            if asked.is_bulk() {
                return Ok((asked.answer_all(api, call).await?, None));
            }
            let (token, grounds) = holder.validate(call, asked.request(call, None)?).await?;
            Ok((asked.valid_body(&token), grounds))
        }
        Kind::Check { token } => {
            let mut asked: Checking = parse_json(request.as_bytes(), &api.settings)?;
            let (checks, several) = asked.take_checks()?;
            let (decisions, grounds) = holder.check(call, asked.about(call, token, None)?, &checks).await?;
            let body = serde_json::to_string(&Checked::of(decisions, several)?);
            Ok((body.map_err(|_| Error::Internal("an answer could not be written"))?, grounds))
        }
    }
}
