//! The schedule, against the real state machine, a made-up clock and a receiver that is a function.

use prost::Message;
use quorate_domain::model::command::Kind;
use quorate_domain::model::*;
use quorate_domain::{State, View, format_of};

use super::*;

const TICK: Duration = Duration::from_millis(250);
const MINUTE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(24 * 3600);

struct Leader {
    state: State,
    index: u64,
    schedule: Schedule,
    began: Instant,
    elapsed: Duration,
    /// Each call: when it was made, its events' numbers and its answer.
    calls: Vec<(Duration, Vec<u64>, Answer)>,
}

impl Leader {
    fn new() -> Self {
        let (state, schedule, began) = (State::default(), Schedule::default(), Instant::now());
        let mut leader = Self { state, index: 0, schedule, began, elapsed: Duration::ZERO, calls: Vec::new() };
        let operator = Operator { username: "admin".into(), role: OperatorRole::Super.into(), ..Default::default() };
        let (algorithm, state) = (Algorithm::Es256.into(), KeyState::Active.into());
        let keys = vec![Key { kid: "k1".into(), algorithm, state, ..Default::default() }];
        let bootstrap =
            Bootstrap { vault: Some(Vault::default()), operator: Some(operator), keys, ..Default::default() };
        leader.apply(None, Kind::Bootstrap(bootstrap));
        let (username, token_mac) = ("admin".into(), vec![1]);
        let login = OperatorLogin { username, password_version: 1, token_mac, ttl_ms: u64::MAX, ..Default::default() };
        leader.apply(None, Kind::OperatorLogin(login));

        let admin = || Some(caller::Kind::Operator(OperatorCaller { token_mac: vec![1] }));
        let client = Client { id: "app".into(), tenant: "default".into(), incarnation: 7, ..Default::default() };
        leader.apply(admin(), Kind::PutClient(PutClient { client: Some(client), ..Default::default() }));
        let webhook = Some(Webhook { tenant: "default".into(), id: "hook".into(), ..Default::default() });
        leader.apply(admin(), Kind::CreateWebhook(CreateWebhook { webhook }));
        leader
    }

    fn wall(&self) -> Timestamp {
        Timestamp(millis(self.elapsed))
    }

    fn apply(&mut self, caller: Option<caller::Kind>, kind: Kind) {
        let caller = caller.map(|kind| Caller { kind: Some(kind) });
        let command = Command { format: format_of(&kind), caller, kind: Some(kind), ..Command::default() };
        self.index += 1;
        let outcome = self.state.apply(&command.encode_to_vec(), self.index, self.wall()).unwrap().outcome.kind;
        assert!(!matches!(outcome, Some(outcome::Kind::Refused(_))), "{command:?}: {outcome:?}");
    }

    /// Revokes tokens that never expire. Their events are numbered from 1.
    fn revoke(&mut self, count: usize) {
        let version = View::new(&self.state).client("app").unwrap().fence;
        for _ in 0..count {
            let id = [7, self.index, 0].map(u64::to_be_bytes).concat();
            let caller = caller::Kind::Client(ClientCaller { id: "app".into(), version });
            self.apply(
                Some(caller),
                Kind::RevokeToken(RevokeToken { id, expires_at_ms: u64::MAX, ..Default::default() }),
            );
        }
    }

    fn webhook(&self) -> Webhook {
        View::new(&self.state).tenant("default").unwrap().webhooks().next().unwrap().clone()
    }

    fn run(&mut self, duration: Duration, receiver: impl Fn(&[u64]) -> Answer) {
        let end = self.elapsed + duration;
        while self.elapsed < end {
            if self.make_attempt(&receiver).is_none() {
                self.schedule.idle();
                self.elapsed += TICK;
            }
            assert!(self.calls.len() < 10_000, "it calls without pause");
        }
    }

    fn make_attempt(&mut self, receiver: impl Fn(&[u64]) -> Answer) -> Option<()> {
        let (state, webhook, now) = (self.state.clone(), self.webhook(), self.began + self.elapsed);
        let view = View::new(&state);
        let attempt = self.schedule.next(view.backlog(&webhook)?, now, self.wall())?;
        let sent = attempt.delivery.or_else(|| view.next_delivery(&webhook, 0)).unwrap();
        let (delivery, Webhook { tenant: name, id, .. }) = (Some(sent), webhook.clone());
        if attempt.delivery.is_none() {
            self.apply(None, Kind::OpenDelivery(OpenDelivery { tenant: name.clone(), id: id.clone(), delivery }));
        }
        let events = view.events_in(&webhook, sent);
        let numbers: Vec<_> = events.iter().map(|event| event.number).collect();
        let answer = receiver(&numbers);
        let result = attempt.report(answer, Remedies::new(&webhook, &events, self.wall()));
        if result.is_some() {
            self.apply(None, Kind::ReportDelivery(ReportDelivery { tenant: name, id, delivery, result }));
        }
        self.schedule.record(attempt, sent, Effect::of(answer, result.is_some()), now);
        self.calls.push((self.elapsed, numbers, answer));
        Some(())
    }

    fn taken(&self) -> Vec<u64> {
        self.calls.iter().filter(|(.., answer)| *answer == Answer::Taken).flat_map(|call| call.1.clone()).collect()
    }

    fn seconds_of_calls(&self) -> Vec<u64> {
        self.calls.iter().map(|(at, ..)| at.as_secs()).collect()
    }
}

fn refusing(bad: &[u64], answer: Answer) -> impl Fn(&[u64]) -> Answer {
    move |events| if events.iter().any(|number| bad.contains(number)) { answer } else { Answer::Taken }
}

#[test]
fn pauses_double_up_to_a_minute_and_the_message_stays_the_same() {
    let mut leader = Leader::new();
    leader.revoke(3);
    leader.run(4 * MINUTE, |_| Answer::Failed);

    assert_eq!(leader.seconds_of_calls(), [0, 1, 3, 7, 15, 31, 63, 123, 183]);
    assert!(leader.calls.iter().all(|(_, events, _)| *events == [1, 2, 3]));
}

#[test]
fn a_receiver_that_refuses_everything_for_days_then_gets_it_all_once_and_in_order() {
    for answer in [Answer::Failed, Answer::Rejected, Answer::TooLarge, Answer::Busy(Duration::ZERO)] {
        let mut leader = Leader::new();
        for _ in 0..50 {
            leader.revoke(3);
            leader.run(MINUTE, |_| answer);
            leader.elapsed += DAY / 10;
        }
        leader.run(2 * MINUTE, |_| Answer::Taken);

        assert_eq!(leader.taken(), Vec::from_iter(1..=150), "{answer:?}");
        assert_eq!(View::new(&leader.state).backlogs().count(), 0);
    }
}

#[test]
fn events_that_the_receiver_always_refuses_hold_up_no_other_and_are_still_tried() {
    for answer in [Answer::Failed, Answer::Rejected, Answer::TooLarge] {
        let (mut leader, bad) = (Leader::new(), [1, 37, 38, 150]);
        leader.revoke(250);
        leader.run(MINUTE, refusing(&bad, answer));

        let mut taken = leader.taken();
        taken.sort_unstable();
        assert_eq!(taken, Vec::from_iter((1..=250).filter(|number| !bad.contains(number))), "{answer:?}");

        leader.revoke(1);
        leader.run(TICK, refusing(&bad, answer));
        assert_eq!(leader.taken().last(), Some(&251), "{answer:?}");

        leader.run(2 * MINUTE, |_| Answer::Taken);
        assert_eq!((leader.taken().len(), leader.webhook().missed), (251, 0), "{answer:?}");
    }
}

#[test]
fn a_rejected_event_does_not_keep_back_those_that_share_its_message() {
    let mut leader = Leader::new();
    leader.revoke(5);
    leader.run(MINUTE, refusing(&[3], Answer::Rejected));
    assert_eq!(leader.taken(), [1, 2, 4, 5]);
}

#[test]
fn a_refused_event_is_given_up_only_after_a_day_and_is_counted() {
    let mut leader = Leader::new();
    for _ in 0..2 {
        leader.revoke(1);
        leader.run(MINUTE, refusing(&[1], Answer::Failed));
    }
    leader.elapsed = DAY - 2 * MINUTE;
    leader.run(2 * MINUTE, refusing(&[1], Answer::Failed));
    assert_eq!((leader.webhook().deliveries.len(), leader.webhook().missed), (1, 0));

    leader.run(2 * MINUTE, refusing(&[1], Answer::Failed));
    assert_eq!((leader.webhook().deliveries.len(), leader.webhook().missed), (0, 1));
}

#[test]
fn a_message_that_is_too_large_is_halved_at_once_and_order_is_kept() {
    let mut leader = Leader::new();
    leader.revoke(250);
    leader.run(TICK, |events| if events.len() > 10 { Answer::TooLarge } else { Answer::Taken });
    assert_eq!(leader.taken(), Vec::from_iter(1..=250));
}

#[test]
fn a_wait_is_kept_by_the_next_leader_too() {
    let mut leader = Leader::new();
    leader.revoke(1);
    leader.run(MINUTE, |_| Answer::Busy(10 * MINUTE));
    leader.revoke(1);
    leader.schedule = Schedule::default();
    leader.run(20 * MINUTE, |_| Answer::Taken);

    assert_eq!((leader.seconds_of_calls(), leader.taken()), (vec![0, 600, 600], vec![1, 2]));
}

#[test]
fn a_wait_that_cannot_be_logged_is_kept_in_memory() {
    let mut leader = Leader::new();
    leader.revoke(1);
    let Effect::Held(wait) = Effect::of(Answer::Busy(10 * MINUTE), false) else { panic!() };
    leader.schedule.hold(wait, leader.began);
    leader.run(20 * MINUTE, |_| Answer::Taken);

    assert_eq!(leader.seconds_of_calls(), [600]);
}
