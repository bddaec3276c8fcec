use super::*;
use crate::KEPT_FOR_WEBHOOKS_MS;
use crate::model::report_delivery::Result as Report;

impl World {
    /// The client `wiki` takes logout tokens, and has one session.
    fn with_channel() -> (Self, SessionId) {
        let mut world = Self::new();
        world.add_wiki("default");
        let browser = world.open_kind("quorate:default", SessionKind::Browser, Vec::new());
        let id = world.open_kind("wiki", SessionKind::Code, browser.0.into());
        (world, id)
    }

    fn add_wiki(&mut self, tenant: &str) {
        let added = self.add_client("wiki", |client| {
            client.tenant = tenant.into();
            client.grant_types = vec![GrantType::AuthorizationCode.name().into()];
            client.id_token_algorithm = Algorithm::Es256.into();
            client.backchannel_logout_uri = "https://wiki.test/logout".into();
        });
        added.unwrap();
    }

    fn open_kind(&mut self, client: &str, kind: SessionKind, parent: Vec<u8>) -> SessionId {
        let mut command = self.opening(client, "ada");
        command.basis = Some(View::new(&self.state).tenant("default").unwrap().basis(None));
        command.details =
            command.details.map(|it| SessionDetails { kind: kind.into(), parent, scope: "openid".into(), ..it });
        let id = SessionId::from_bytes(&command.id).unwrap();
        self.run(self.client(client), Kind::OpenSession(command)).map(|_| id).unwrap()
    }

    fn next_logout(&self) -> Option<Delivery> {
        View::new(&self.state).next_delivery(self.state.logout_channels.get("wiki")?, 0)
    }
}

#[test]
fn a_channel_outlasts_its_client_until_its_last_logout_is_taken() {
    let (mut world, _) = World::with_channel();
    world.delete_client("wiki").unwrap();
    world.sweep(100);
    assert_eq!(world.reloaded(), world.state);

    let (delivery, tenant, id) = (world.next_logout(), String::new(), "wiki".to_owned());
    world.run(None, Kind::OpenDelivery(OpenDelivery { tenant: tenant.clone(), id: id.clone(), delivery })).unwrap();
    let result = Some(Report::Taken(Done {}));
    world.run(None, Kind::ReportDelivery(ReportDelivery { tenant, id, delivery, result })).unwrap();

    assert!(world.state.logout_channels.is_empty());
}

#[test]
fn a_client_that_is_made_again_is_told_of_the_earlier_ones_sessions_only_in_the_same_tenant() {
    for (tenant, is_told) in [("default", true), ("other", false)] {
        let (mut world, _) = World::with_channel();
        world.delete_client("wiki").unwrap();
        world.wait(1);
        let other = PutTenant { id: "other".into(), incarnation: 77, ..Default::default() };
        world.run(admin(), Kind::PutTenant(other)).unwrap();
        world.add_wiki(tenant);

        world.sweep(100);

        assert_eq!(world.next_logout().is_some(), is_told);
    }
}

#[test]
fn a_logout_waits_for_a_day_and_then_counts_as_missed() {
    let (mut world, id) = World::with_channel();
    world.end(admin(), id).unwrap();

    world.wait(KEPT_FOR_WEBHOOKS_MS - 1);
    world.sweep(100);
    assert!(world.next_logout().is_some());
    world.wait(1);
    world.sweep(100);

    assert_eq!((world.next_logout(), world.state.logout_channels["wiki"].missed), (None, 1));
}
