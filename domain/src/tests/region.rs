use super::*;

impl World {
    pub(super) fn prefer(&mut self, caller: Option<Caller>, region: &str) -> Result<Outcome, Refusal> {
        self.run(caller, Kind::PreferRegion(PreferRegion { region: region.into() }))
    }
}

#[test]
fn a_super_sets_and_clears_the_preferred_region_with_an_audit_event_and_no_fence() {
    let mut world = World::new();
    let last_fence = world.state.last_fence;
    assert_eq!(world.state.preferred_region(), None);

    world.prefer(admin(), "eu-west").unwrap();

    assert_eq!(View::new(&world.state).preferred_region(), Some("eu-west"));
    assert_eq!(world.reloaded(), world.state);
    let event = world.state.audit.iter().last().unwrap();
    assert_eq!([&event.kind, &event.actor, &event.target], ["cluster.prefer_region", "operator:admin", "eu-west"]);

    world.prefer(admin(), "").unwrap();
    assert_eq!((world.state.preferred_region(), world.state.last_fence), (None, last_fence));
}

#[test]
fn nobody_else_can_choose_the_region() {
    let mut world = World::new();
    world.run(admin(), Kind::CreateOperator(CreateOperator { username: "sam".into(), ..Default::default() })).unwrap();
    let login = OperatorLogin {
        username: "sam".into(),
        password_version: world.index(),
        token_mac: b"staff token".into(),
        ttl_ms: u64::MAX,
        ..Default::default()
    };
    world.run(None, Kind::OperatorLogin(login)).unwrap();
    let staff = Caller { kind: Some(caller::Kind::Operator(OperatorCaller { token_mac: b"staff token".into() })) };

    for caller in [Some(staff), world.client("web"), None] {
        assert_eq!(world.prefer(caller, "eu-west"), Err(Refusal::Forbidden));
    }
    assert_eq!(world.state.preferred_region(), None);
}
