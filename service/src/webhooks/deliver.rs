//! The leader's sending of webhooks. A delivery is logged before it is sent and closed only after an answer, so a
//! failover repeats the same message, and never skips one.

use std::collections::HashMap;
use std::time::{Duration, Instant, UNIX_EPOCH};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use quorate_domain::model::report_delivery::Result as Report;
use quorate_domain::model::{AdvanceWebhook, Delivery, Done, OpenDelivery, ReportDelivery, command};
use quorate_raft::{Consistency, Unavailable};

use super::answer::Answer;
use super::find;
use super::message::Message;
use super::schedule::{Effect, Remedies, Schedule, Turn};
use crate::consensus::Reader;
use crate::time::millis;
use crate::{Call, Error, Service};

const MAX_UNDER_WAY: usize = 64;
const POLL: Duration = Duration::from_millis(250);

#[derive(Clone, PartialEq, Eq, Hash)]
struct Name {
    tenant: String,
    id: String,
}

/// A webhook that has a backlog.
#[derive(Default)]
struct Place {
    /// Absent while a turn, which then has it, is under way.
    schedule: Option<Schedule>,
    served_at: Option<Instant>,
}

/// What one turn is to send.
struct Plan {
    turn: Turn,
    delivery: Delivery,
    /// Absent if the webhook wants none of the delivery's events, or the journal has them no longer.
    message: Option<Message>,
    remedies: Remedies,
}

impl Service {
    pub(crate) async fn deliver_webhooks(&self) {
        let (mut growth, mut sending) = (self.feeds.growth(), FuturesUnordered::new());
        let mut places = HashMap::<Name, Place>::new();
        loop {
            for name in self.due_webhooks(&mut places).into_iter().take(MAX_UNDER_WAY - sending.len()) {
                let Some(mut schedule) = places.get_mut(&name).and_then(|place| place.schedule.take()) else {
                    continue;
                };
                sending.push(async move {
                    if let Err(error) = self.take_turn(&name, &mut schedule).await {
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

    /// Those that have waited longest come first. It leaves in `places` the webhooks that have a backlog or a turn.
    fn due_webhooks(&self, places: &mut HashMap<Name, Place>) -> Vec<Name> {
        let mut resting: HashMap<_, _> = places.extract_if(|_, place| place.schedule.is_some()).collect();
        let (now, mut due) = (Instant::now(), Vec::new());
        self.peek(|reader| {
            for backlog in reader.view.backlogs().take_while(|_| self.node.is_leader()) {
                let name = Name { tenant: backlog.webhook.tenant.clone(), id: backlog.webhook.id.clone() };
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
        due.into_iter().map(|(_, name)| name).collect()
    }

    async fn take_turn(&self, name: &Name, schedule: &mut Schedule) -> Result<(), Error> {
        let call = Call::job("webhooks");
        let planned = self.read(Consistency::Default, |reader| plan(reader, name, schedule)).await?;
        let Some(Plan { turn, delivery, message, remedies }) = planned else { return Ok(()) };
        let Some(message) = message else {
            let pass_over =
                turn.delivery.map_or(name.advance(delivery), |open| name.report(open, Report::GivenUp(Done {})));
            self.log_progress(&call, pass_over).await?;
            schedule.record(turn, delivery, Effect::Rearranged, Instant::now());
            return Ok(());
        };
        let is_open = turn.delivery.is_some()
            || match self.log_progress(&call, name.open(delivery)).await {
                Err(Error::Unavailable(Unavailable::UpgradePending)) => false,
                opened => opened.map(|()| true)?,
            };
        schedule.unlogged = (!is_open).then_some(delivery);

        let answer = self.post_message(&call, name, &message).await?;
        let command = match is_open {
            true => turn.report(answer, remedies).map(|report| name.report(delivery, report)),
            false => (answer == Answer::Taken).then(|| name.advance(delivery)),
        };
        let logged = match command {
            Some(command) => self.log_progress(&call, command).await.is_ok(),
            None => false,
        };
        schedule.record(turn, delivery, Effect::of(answer, logged), Instant::now());
        Ok(())
    }

    async fn post_message(&self, call: &Call, name: &Name, message: &Message) -> Result<Answer, Error> {
        let timestamp = self.node.now_ms() / 1000;
        let answer = match self.post_out(call, &name.tenant, &message.url, |post| message.dress(post, timestamp)).await
        {
            Ok((status, headers)) => {
                if !status.is_success() {
                    let (tenant, webhook, status) = (&name.tenant, &name.id, status.as_u16());
                    tracing::warn!(tenant, webhook, status, "a webhook did not take its events");
                }
                Answer::new(status, &headers, UNIX_EPOCH + Duration::from_millis(self.node.now_ms()))
            }
            Err(Error::Upstream(_)) => Answer::Failed,
            Err(not_sent) => return Err(not_sent),
        };
        let result = if answer == Answer::Taken { "delivered" } else { "failed" };
        metrics::counter!("quorate_webhook_calls_total", "result" => result).increment(1);
        Ok(answer)
    }

    async fn log_progress(&self, call: &Call, command: command::Kind) -> Result<(), Error> {
        self.propose(call, None, command).await?.map(drop).map_err(|refused| Error::refused(refused, "webhook"))
    }
}

fn plan(reader: &Reader<'_>, name: &Name, schedule: &Schedule) -> Result<Option<Plan>, Error> {
    let tenant = reader.tenant(&name.tenant)?;
    let webhook = find(tenant, &name.id)?;
    let turn = tenant.backlog(webhook).and_then(|backlog| schedule.next(backlog, Instant::now(), reader.now));
    let delivery = turn.and_then(|turn| {
        let unlogged = schedule.unlogged.filter(|delivery| delivery.after == webhook.delivered);
        turn.delivery.or(unlogged).or_else(|| tenant.next_delivery(webhook, millis(reader.settings.leeway)))
    });
    let Some((turn, delivery)) = turn.zip(delivery) else { return Ok(None) };
    let events = tenant.events_in(webhook, delivery);
    let message =
        (!events.is_empty()).then(|| Message::new(reader, webhook, &events, delivery.leeway_ms)).transpose()?;
    Ok(Some(Plan { turn, delivery, message, remedies: Remedies::new(webhook, &events, reader.now) }))
}

impl Name {
    fn open(&self, delivery: Delivery) -> command::Kind {
        let Self { tenant, id } = self.clone();
        command::Kind::OpenDelivery(OpenDelivery { tenant, id, delivery: Some(delivery) })
    }

    fn report(&self, delivery: Delivery, report: Report) -> command::Kind {
        let Self { tenant, id } = self.clone();
        command::Kind::ReportDelivery(ReportDelivery { tenant, id, delivery: Some(delivery), result: Some(report) })
    }

    fn advance(&self, past: Delivery) -> command::Kind {
        let Self { tenant, id } = self.clone();
        command::Kind::AdvanceWebhook(AdvanceWebhook { tenant, id, delivered: past.last })
    }
}
