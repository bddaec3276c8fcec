use super::*;
use crate::KEPT_FOR_WEBHOOKS_MS;
use crate::model::report_delivery::Result as Report;

const TAKEN: Report = Report::Taken(Done {});

impl World {
    fn with_webhook() -> Self {
        let mut world = Self::new();
        world.add_webhook(|_| ());
        world
    }

    fn add_webhook(&mut self, change: impl FnOnce(&mut Webhook)) {
        let mut webhook = Webhook { tenant: "default".into(), id: "hook".into(), ..Default::default() };
        change(&mut webhook);
        self.run(admin(), Kind::CreateWebhook(CreateWebhook { webhook: Some(webhook) })).unwrap();
    }

    fn webhook(&self) -> &Webhook {
        &self.state.tenants.realm("default").unwrap().webhooks["hook"]
    }

    fn has_backlog(&self) -> bool {
        View::new(&self.state).backlogs().next().is_some()
    }

    fn revoke_sessions(&mut self, count: usize) {
        for _ in 0..count {
            let id = self.open("web", "ada").unwrap();
            self.end(admin(), id).unwrap();
        }
    }

    fn open_delivery(&mut self, after: u64, last: u64) -> Result<Outcome, Refusal> {
        let delivery = Some(Delivery { after, last, ..Default::default() });
        self.run(None, Kind::OpenDelivery(OpenDelivery { tenant: "default".into(), id: "hook".into(), delivery }))
    }

    fn report(&mut self, after: u64, last: u64, report: Report) -> Result<Outcome, Refusal> {
        let (delivery, result) = (Some(Delivery { after, last, ..Default::default() }), Some(report));
        let report = ReportDelivery { tenant: "default".into(), id: "hook".into(), delivery, result };
        self.run(None, Kind::ReportDelivery(report))
    }

    fn enable(&mut self, caller: Option<Caller>, enabled: bool) -> Result<Outcome, Refusal> {
        self.run(caller, Kind::EnableWebhook(EnableWebhook { tenant: "default".into(), id: "hook".into(), enabled }))
    }

    fn replace_secret(&mut self, secret: u8, keep_previous_ms: u64) -> Result<Outcome, Refusal> {
        let (tenant, id, sealed_secret) = ("default".into(), "hook".into(), vec![secret]);
        let command = ReplaceWebhookSecret { tenant, id, sealed_secret, keep_previous_ms };
        self.run(admin(), Kind::ReplaceWebhookSecret(command))
    }

    fn let_events_expire(&mut self) {
        self.wait(KEPT_FOR_WEBHOOKS_MS);
        self.sweep(100);
        assert_eq!(View::new(&self.state).events(0).count(), 0);
    }
}

#[test]
fn what_release_1_does_with_a_webhook_stays_in_the_first_format() {
    let mut world = World::with_webhook();
    assert_eq!(world.formats(), (1, 1));
    world.revoke_sessions(2);
    let advance = AdvanceWebhook { tenant: "default".into(), id: "hook".into(), delivered: 1 };
    world.run(None, Kind::AdvanceWebhook(advance)).unwrap();
    assert_eq!(world.formats(), (1, 1));

    world.let_events_expire();

    assert_eq!((world.formats(), world.webhook().missed), ((1, 1), 0));
}

#[test]
fn each_new_command_and_field_of_a_webhook_is_of_the_second_format_and_is_in_snapshots() {
    let changes: [fn(&mut World); 4] = [
        |world| drop(world.enable(admin(), false)),
        |world| drop(world.replace_secret(1, SECOND)),
        |world| drop(world.open_delivery(0, 1)),
        |world| drop((world.open_delivery(0, 1), world.report(0, 1, Report::GivenUp(Done {})))),
    ];
    for change in changes {
        let mut world = World::with_webhook();
        world.revoke_sessions(1);
        change(&mut world);
        assert_eq!((world.formats(), world.reloaded()), ((2, 2), world.state));
    }

    let mut world = World::new();
    world.add_webhook(|webhook| webhook.retry_at_ms = Some(1));
    assert_eq!(world.formats(), (2, 2));
}

#[test]
fn of_two_leaders_only_one_decides_what_a_message_holds() {
    let mut world = World::with_webhook();
    world.revoke_sessions(4);
    assert_eq!(world.open_delivery(0, 5), Err(Refusal::Malformed));
    world.open_delivery(0, 3).unwrap();
    assert_eq!(world.open_delivery(0, 4), Err(Refusal::Stale));

    assert_eq!(world.report(0, 3, Report::SplitAfter(3)), Err(Refusal::Malformed));
    world.report(0, 3, Report::SplitAfter(1)).unwrap();
    assert_eq!(world.report(0, 3, TAKEN), Err(Refusal::Stale));

    world.report(1, 3, TAKEN).unwrap();
    assert_eq!(world.webhook().deliveries, [Delivery { after: 0, last: 1, leeway_ms: 0, set_aside: true }]);
}

#[test]
fn a_receiver_that_is_gone_disables_its_webhook_which_keeps_its_place() {
    let mut world = World::with_webhook();
    world.revoke_sessions(1);
    world.open_delivery(0, 1).unwrap();

    world.report(0, 1, Report::Gone(Done {})).unwrap();

    let event = world.state.audit.iter().last().unwrap();
    assert_eq!(
        [&event.kind, &event.actor, &event.target, &event.tenant],
        ["webhook.gone", "system", "hook", "default"]
    );
    assert!(world.webhook().disabled.unwrap().gone && !world.has_backlog());
    assert_eq!(world.enable(world.client("web"), true), Err(Refusal::Forbidden));
    world.enable(admin(), true).unwrap();
    assert!(world.has_backlog() && world.webhook().deliveries.len() == 1);
}

#[test]
fn each_event_that_leaves_the_journal_untaken_is_counted_if_it_was_wanted() {
    let mut world = World::new();
    let kinds = [EventKind::SessionRevoked, EventKind::KeyRevoked].map(Into::into).into();
    world.add_webhook(|webhook| webhook.kinds = kinds);
    world.revoke_sessions(3);
    world.open_delivery(0, 1).unwrap();
    world.open_delivery(1, 2).unwrap();
    world.report(1, 2, TAKEN).unwrap();
    world.enable(admin(), false).unwrap();
    world.leak("k1").unwrap();
    world.delete_client("app").unwrap();

    world.let_events_expire();

    assert_eq!(world.webhook().missed, 3, "two sessions and the key");
    world.report(0, 1, Report::GivenUp(Done {})).unwrap();
    assert_eq!(world.webhook().missed, 3, "none is counted twice");
}

#[test]
fn a_few_previous_secrets_are_kept_and_none_for_longer_than_the_last_replacement_allows() {
    let mut world = World::with_webhook();
    let lives = |world: &World| -> Vec<_> {
        world.webhook().previous_secrets.iter().map(|secret| secret.expires_at_ms - world.now.0).collect()
    };
    for (secret, keep_ms) in [(1, 10), (2, 50), (3, 30), (4, 40)] {
        world.replace_secret(secret, keep_ms).unwrap();
    }
    assert_eq!(lives(&world), [40, 30, 30, 10]);
    assert_eq!(world.replace_secret(5, 40), Err(Refusal::TenantFull));
    assert_eq!(world.webhook().sealed_secret, [4]);

    world.wait(10);
    world.replace_secret(5, 40).unwrap();
    assert_eq!(lives(&world), [40, 30, 20, 20]);

    world.replace_secret(6, 0).unwrap();
    assert_eq!((lives(&world), world.formats()), (vec![], (2, 1)));
}
