//! The leader's sending of webhooks and logout tokens. A delivery is logged before it is sent and closed only after an
//! answer, so a failover repeats the same message, and never skips one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant, UNIX_EPOCH};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use quorate_domain::model::report_delivery::Result as Report;
use quorate_domain::model::{AdvanceWebhook, Delivery, Done, OpenDelivery, ReportDelivery, Webhook, command};
use quorate_raft::{Consistency, Unavailable};

use super::answer::Answer;
use super::message::Message;
use super::schedule::{Attempt, Effect, Remedies, Schedule};
use crate::base::time::millis;
use crate::base::{Call, Error};
use crate::events::journal::Journal;
use crate::infra::Outbound;
use crate::state::{Reader, Store};

const MAX_UNDER_WAY: usize = 64;
/// A tenant may have thousands of clients, and those that hang must leave room for other tenants'.
const MAX_LOGOUTS_OF_TENANT: usize = 8;
const POLL: Duration = Duration::from_millis(250);

#[derive(Clone, PartialEq, Eq, Hash)]
struct Name {
    /// Empty for a logout channel.
    tenant: String,
    id: String,
    /// The tenant of a logout channel's client.
    owner: Option<String>,
}

/// A webhook that has a backlog.
#[derive(Default)]
struct Place {
    /// Absent while an attempt, which then has it, is under way.
    schedule: Option<Schedule>,
    served_at: Option<Instant>,
}

/// What one attempt is to send.
struct Plan {
    attempt: Attempt,
    delivery: Delivery,
    /// Absent if the webhook wants none of the delivery's events, or the journal has them no longer.
    message: Option<Message>,
    remedies: Remedies,
}

/// Delivers events to webhooks, while this node leads.
#[derive(Clone)]
pub(crate) struct WebhookSender {
    store: Store,
    journal: Journal,
    outbound: Arc<Outbound>,
}

impl WebhookSender {
    pub fn new(store: &Store, journal: &Journal, outbound: &Arc<Outbound>) -> Self {
        Self { store: store.clone(), journal: journal.clone(), outbound: outbound.clone() }
    }

    pub async fn deliver_forever(&self) {
        let (mut growth, mut sending) = (self.journal.growth(), FuturesUnordered::new());
        let mut places = HashMap::<Name, Place>::new();
        loop {
            for name in self.due_webhooks(&mut places).into_iter().take(MAX_UNDER_WAY - sending.len()) {
                let Some(mut schedule) = places.get_mut(&name).and_then(|place| place.schedule.take()) else {
                    continue;
                };
                sending.push(async move {
                    if let Err(error) = self.make_attempt(&name, &mut schedule).await {
                        tracing::debug!(tenant = name.tenant, webhook = name.id, %error, "a delivery was put off");
                        schedule.hold(Duration::ZERO, Instant::now());
                    }
                    (name, schedule)
                });
            }
            tokio::select! {
                Some((name, schedule)) = sending.next() => {
                    places.insert(name, Place { schedule: Some(schedule), served_at: Some(Instant::now()) });
                }
                _ = growth.changed() => {}
                () = tokio::time::sleep(POLL) => {}
            }
        }
    }

    /// Those that have waited longest come first. It leaves in `places` the webhooks that have a backlog or an attempt.
    fn due_webhooks(&self, places: &mut HashMap<Name, Place>) -> Vec<Name> {
        let mut resting: HashMap<_, _> = places.extract_if(|_, place| place.schedule.is_some()).collect();
        let (now, mut due, mut busy) = (Instant::now(), Vec::new(), HashMap::<String, usize>::new());
        let mut takes_turn = |name: &Name| {
            name.owner.as_ref().is_none_or(|owner| {
                *busy.entry(owner.clone()).and_modify(|count| *count += 1).or_insert(1) <= MAX_LOGOUTS_OF_TENANT
            })
        };
        places.keys().for_each(|under_way| _ = takes_turn(under_way));
        self.store.peek(|reader| {
            for backlog in reader.view.backlogs().take_while(|_| self.store.node().is_leader()) {
                let Webhook { tenant, id, logout, .. } = backlog.webhook;
                let owner = logout.as_ref().map(|channel| channel.owner.clone());
                let name = Name { tenant: tenant.clone(), id: id.clone(), owner };
                if places.contains_key(&name) {
                    continue;
                }
                let mut place = resting.remove(&name).unwrap_or_default();
                let schedule = place.schedule.get_or_insert_default();
                match schedule.next(backlog, now, reader.now) {
                    Some(_) => due.push((place.served_at, name.clone())),
                    None => schedule.idle(),
                }
                places.insert(name, place);
            }
        });
        due.sort_by_key(|(served_at, _)| *served_at);
        due.into_iter().map(|(_, name)| name).filter(takes_turn).collect()
    }

    async fn make_attempt(&self, name: &Name, schedule: &mut Schedule) -> Result<(), Error> {
        let call = Call::job("webhooks");
        let planned = self.store.read(Consistency::Default, |reader| self.plan(reader, name, schedule)).await?;
        let Some(Plan { attempt, delivery, message, remedies }) = planned else { return Ok(()) };
        let Some(message) = message else {
            let pass_over =
                attempt.delivery.map_or(name.advance(delivery), |open| name.report(open, Report::GivenUp(Done {})));
            self.log_progress(&call, pass_over).await?;
            schedule.record(attempt, delivery, Effect::Rearranged, Instant::now());
            return Ok(());
        };
        let is_open = attempt.delivery.is_some()
            || match self.log_progress(&call, name.open(delivery)).await {
                Err(Error::Unavailable(Unavailable::UpgradePending)) => false,
                opened => opened.map(|()| true)?,
            };
        schedule.unlogged = (!is_open).then_some(delivery);

        let answer = self.post_message(&call, name, &message).await?;
        let command = match is_open {
            true => attempt.report(answer, remedies).map(|report| name.report(delivery, report)),
            false => (answer == Answer::Taken).then(|| name.advance(delivery)),
        };
        let logged = match command {
            Some(command) => self.log_progress(&call, command).await.is_ok(),
            None => false,
        };
        schedule.record(attempt, delivery, Effect::of(answer, logged), Instant::now());
        Ok(())
    }

    async fn post_message(&self, call: &Call, name: &Name, message: &Message) -> Result<Answer, Error> {
        let (timestamp, tenant) = (self.store.now_ms() / 1000, &message.tenant);
        let answer =
            match self.outbound.post_out(call, tenant, &message.url, |post| message.dress(post, timestamp)).await {
                Ok((status, headers)) => {
                    let (id, code) = (&name.id, status.as_u16());
                    match (status.is_success(), message.is_logout()) {
                        (true, _) => {}
                        (_, true) => {
                            tracing::warn!(tenant, client_id = id, status = code, "a client did not take a logout")
                        }
                        _ => tracing::warn!(tenant, webhook = id, status = code, "a webhook did not take its events"),
                    }
                    let read = if message.is_logout() { Answer::to_logout_token } else { Answer::new };
                    read(status, &headers, UNIX_EPOCH + Duration::from_millis(self.store.now_ms()))
                }
                Err(Error::Upstream(_)) => Answer::Failed,
                Err(not_sent) => return Err(not_sent),
            };
        let result = if answer == Answer::Taken { "delivered" } else { "failed" };
        if message.is_logout() {
            metrics::counter!("quorate_logout_calls_total", "result" => result).increment(1);
        } else {
            metrics::counter!("quorate_webhook_calls_total", "result" => result).increment(1);
        }
        Ok(answer)
    }

    async fn log_progress(&self, call: &Call, command: command::Kind) -> Result<(), Error> {
        self.store.propose(call, None, command).await?.map(drop).map_err(|refused| Error::refused(refused, "webhook"))
    }

    fn plan(&self, reader: &Reader<'_>, name: &Name, schedule: &Schedule) -> Result<Option<Plan>, Error> {
        let view = &reader.view;
        let webhook = view.webhook(&name.tenant, &name.id).ok_or(Error::NotFound("webhook"))?;
        let attempt = view.backlog(webhook).and_then(|backlog| schedule.next(backlog, Instant::now(), reader.now));
        let delivery = attempt.and_then(|attempt| {
            let unlogged = schedule.unlogged.filter(|delivery| delivery.after == webhook.delivered);
            attempt.delivery.or(unlogged).or_else(|| view.next_delivery(webhook, millis(reader.settings.leeway)))
        });
        let Some((attempt, delivery)) = attempt.zip(delivery) else { return Ok(None) };
        let events = view.events_in(webhook, delivery);
        let message = (!events.is_empty())
            .then(|| Message::new(reader, &self.journal, webhook, &events, delivery.leeway_ms))
            .transpose()?;
        Ok(Some(Plan { attempt, delivery, message, remedies: Remedies::new(webhook, &events, reader.now) }))
    }
}

impl Name {
    fn open(&self, delivery: Delivery) -> command::Kind {
        let Self { tenant, id, .. } = self.clone();
        command::Kind::OpenDelivery(OpenDelivery { tenant, id, delivery: Some(delivery) })
    }

    fn report(&self, delivery: Delivery, report: Report) -> command::Kind {
        let Self { tenant, id, .. } = self.clone();
        command::Kind::ReportDelivery(ReportDelivery { tenant, id, delivery: Some(delivery), result: Some(report) })
    }

    fn advance(&self, past: Delivery) -> command::Kind {
        let Self { tenant, id, .. } = self.clone();
        command::Kind::AdvanceWebhook(AdvanceWebhook { tenant, id, delivered: past.last })
    }
}
