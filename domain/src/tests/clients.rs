use super::*;

#[test]
fn recreating_a_deleted_client_revives_nothing() {
    let mut world = World::new();
    let id = world.open("web", "ada").unwrap();
    world.delete_client("web").unwrap();
    world.add_client("web", |_| ()).unwrap();
    assert_eq!(world.check(id), Err(Dead::Revoked));
    assert_eq!(world.refresh("web", id, 0, None), Err(Refusal::NotFound));
}

#[test]
fn sweeps_end_the_sessions_of_a_deleted_client() {
    let mut world = World::new();
    for subject in 0..5 {
        world.open("web", &subject.to_string()).unwrap();
    }
    let kept = world.open("app", "ada").unwrap();
    world.delete_client("web").unwrap();
    for _ in 0..3 {
        assert!(world.state.needs_sweep(&Sweep::default(), world.now));
        world.sweep(2);
    }
    assert!(!world.state.needs_sweep(&Sweep::default(), world.now));
    assert_eq!((world.state.live_sessions(), world.check(kept)), (1, Ok(())));
}

#[test]
fn a_request_does_not_outlive_the_change_of_secret_that_it_raced() {
    let mut world = World::new();
    let (checked, opening) = (world.client("web"), world.opening("web", "ada"));
    let client = Client { secret_mac: vec![1], ..Client::clone(world.state.clients.get("web").unwrap()) };
    let change = Kind::PutClient(PutClient { replaces: client.fence, client: Some(client), ..Default::default() });
    world.run(admin(), change.clone()).unwrap();

    assert_eq!(world.run(checked, Kind::OpenSession(opening)), Err(Refusal::Stale));
    assert_eq!(world.run(admin(), change), Err(Refusal::Stale), "a second change from the same version");
}

#[test]
fn a_name_belongs_to_one_tenant_while_it_is_in_use() {
    let mut world = World::new();
    world.state.tenants.put(Tenant { id: "other".into(), ..Tenant::default() });
    world.add_client("billing", |client| client.audiences = vec!["api".into()]).unwrap();
    let claim = |world: &mut World, audience: &str| {
        world.add_client("rival", |client| (client.tenant, client.audiences) = ("other".into(), vec![audience.into()]))
    };
    assert_eq!(claim(&mut world, "api"), Err(Refusal::NameTaken));
    assert_eq!(claim(&mut world, "web"), Err(Refusal::NameTaken));
    assert_eq!(world.add_client("web", |_| ()), Err(Refusal::Exists));
    world.delete_client("billing").unwrap();
    assert!(claim(&mut world, "api").is_ok());
}

#[test]
fn a_client_cannot_manage_clients() {
    let mut world = World::new();
    let delete = Kind::DeleteClient(DeleteClient { tenant: "default".into(), id: "app".into() });
    assert_eq!(world.run(world.client("web"), delete.clone()), Err(Refusal::Forbidden));
    assert_eq!(world.run(None, delete), Err(Refusal::Forbidden));
}
