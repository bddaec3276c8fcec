use super::*;

#[test]
fn a_spent_token_ends_its_family_however_old() {
    for replayed in [0, 3, 4, 9] {
        let mut world = World::new();
        let (id, sibling) = (world.open("web", "ada").unwrap(), world.open("web", "ada").unwrap());
        for generation in 0..5 {
            assert_eq!(world.refresh("web", id, generation, None), Ok(Rotation::Advanced));
        }
        assert_eq!(world.refresh("web", id, replayed, None), Ok(Rotation::Replayed));
        assert_eq!(world.check(id), Err(Dead::Revoked));
        assert_eq!(world.refresh("web", id, 5, None), Err(Refusal::SessionEnded));
        assert_eq!(world.check(sibling), Ok(()));
    }
}

#[test]
fn a_retry_needs_the_same_key_within_a_minute() {
    let cases = [
        (Some(1), 59_999, Rotation::Repeated),
        (Some(1), 60_000, Rotation::Replayed),
        (Some(2), 0, Rotation::Replayed),
        (None, 0, Rotation::Replayed),
    ];
    for (key, after_ms, expected) in cases {
        let mut world = World::new();
        let id = world.open("web", "ada").unwrap();
        world.refresh("web", id, 0, Some(1)).unwrap();
        world.wait(after_ms);
        assert_eq!(world.refresh("web", id, 0, key), Ok(expected), "{key:?} after {after_ms} ms");
    }
}

#[test]
fn the_grace_covers_one_generation_and_is_not_extended_by_use() {
    let mut world = World::new();
    let id = world.open("app", "ada").unwrap();
    world.refresh("app", id, 0, None).unwrap();
    world.refresh("app", id, 1, None).unwrap();
    assert_eq!(world.clone().refresh("app", id, 0, None), Ok(Rotation::Replayed));

    world.wait(9 * SECOND);
    assert_eq!(world.refresh("app", id, 1, None), Ok(Rotation::Repeated));
    world.wait(SECOND);
    assert_eq!(world.refresh("app", id, 1, None), Ok(Rotation::Replayed));
}

#[test]
fn another_client_can_neither_spend_nor_end_a_session() {
    let mut world = World::new();
    let id = world.open("web", "ada").unwrap();
    let before = world.state.clone();
    assert_eq!(world.refresh("app", id, 0, None), Err(Refusal::NotFound));
    assert_eq!(world.refresh("app", id, 7, None), Err(Refusal::NotFound));
    assert_eq!(world.end(world.client("app"), id), Err(Refusal::NotFound));
    assert_eq!(world.end_subject(world.client("app"), "ada"), Ok(Outcome::Count(0)));
    assert_eq!(world.state, before);
    assert_eq!(world.end_subject(admin(), "ada"), Ok(Outcome::Count(1)));
}

#[test]
fn refreshing_extends_a_session_only_up_to_its_end() {
    let mut world = World::new();
    let (id, idle) = (world.open("web", "ada").unwrap(), world.open("web", "ada").unwrap());
    for generation in 0..3 {
        world.wait(3000 * SECOND);
        assert_eq!(world.refresh("web", id, generation, None), Ok(Rotation::Advanced));
    }
    assert_eq!(world.refresh("web", idle, 0, None), Err(Refusal::SessionExpired));
    world.wait(1000 * SECOND);
    assert_eq!(world.refresh("web", id, 3, None), Err(Refusal::SessionExpired));
}

#[test]
fn one_session_too_many_ends_the_oldest() {
    let mut world = World::new();
    let ids: Vec<_> = (0..4).map(|_| world.open("web", "ada").unwrap()).collect();
    let verdicts: Vec<_> = ids.iter().map(|id| world.check(*id)).collect();
    assert_eq!(verdicts, [Err(Dead::Revoked), Ok(()), Ok(()), Ok(())]);
    assert_eq!(world.fence, world.index(), "ending a session is fenced, whichever command did it");
}

#[test]
fn a_token_signed_with_a_key_that_is_not_active_is_stale() {
    let mut world = World::new();
    let mut command = world.opening("web", "ada");
    command.token.as_mut().unwrap().kid = "k1-next".into();
    assert_eq!(world.run(world.client("web"), Kind::OpenSession(command)), Err(Refusal::Stale));
}

#[test]
fn only_outcomes_that_take_something_away_are_fenced() {
    let mut world = World::new();
    let (id, other) = (world.open("web", "ada").unwrap(), world.open("web", "bob").unwrap());
    world.end(admin(), other).unwrap();
    let revoked_at = world.index();
    assert_eq!(world.fence, revoked_at);

    world.refresh("web", id, 0, None).unwrap();
    assert!(world.fence < revoked_at, "a plain refresh does not wait for an unrelated revocation");
    assert_eq!(world.refresh("web", other, 0, None), Err(Refusal::SessionEnded));
    assert_eq!(world.fence, revoked_at, "the refusal reveals the revocation");
    world.refresh("web", id, 0, None).unwrap();
    assert_eq!(world.fence, world.index());
}

#[test]
fn a_sweep_is_bounded_and_revives_nothing_under_a_slow_clock() {
    let mut world = World::new();
    let issued_at = world.now;
    let id = crate::TokenId::new(crate::Incarnation(world.state.clients.get("web").unwrap().incarnation), [1; 16]);
    let token = AccessToken { origin: Origin::Client(id), expires_at: issued_at.plus_ms(ACCESS_TTL) };
    let revoke =
        Kind::RevokeToken(RevokeToken { id: id.0.into(), expires_at_ms: token.expires_at.0, ..Default::default() });
    assert_eq!(world.run(world.client("app"), revoke.clone()), Err(Refusal::Forbidden));
    world.run(world.client("web"), revoke).unwrap();
    assert_eq!(View::new(&world.state).check(token, issued_at, Duration::ZERO), Err(Dead::Revoked));
    for subject in ["ada", "bob", "eve"] {
        world.open("web", subject).unwrap();
    }

    assert!(!world.state.needs_sweep(&Sweep::default(), world.now));
    world.wait(REFRESH_TTL);
    assert_eq!([world.sweep(3), world.sweep(3)], [Outcome::Count(3), Outcome::Count(1)]);
    assert_eq!(world.state.expiring_records(), 0);
    assert_eq!(View::new(&world.state).check(token, issued_at, Duration::ZERO), Err(Dead::Expired));
}

#[test]
fn at_the_limit_an_expired_session_goes_before_an_older_live_one() {
    let mut world = World::new();
    let oldest = world.open("web", "ada").unwrap();
    world.open("app", "ada").unwrap();
    world.wait(REFRESH_TTL - SECOND);
    world.refresh("web", oldest, 0, None).unwrap();
    world.open("web", "ada").unwrap();
    world.wait(2 * SECOND);

    world.open("app", "ada").unwrap();
    assert_eq!(world.check(oldest), Ok(()));
}

#[test]
fn revoking_a_swept_session_waits_for_every_reader_to_have_swept_it() {
    let mut world = World::new();
    let id = world.open("web", "ada").unwrap();
    world.wait(REFRESH_TTL);
    world.sweep(10);
    let swept_at = world.index();

    let view = View::new(&world.state);
    assert_eq!((view.session(id), view.fence()), (None, swept_at));
    assert_eq!(world.end_subject(admin(), "ada"), Ok(Outcome::Count(0)));
    assert_eq!(world.fence, swept_at);
}

#[test]
fn a_tenants_sessions_are_dead_at_once_though_too_many_to_visit_and_sweeps_then_tell_of_each() {
    let mut world = World::new();
    let ids: Vec<_> = (0..5200).map(|n| world.open("web", &n.to_string()).unwrap()).collect();

    world.end_tenant_sessions();

    let (ended_at, later) = (world.index(), world.open("web", "ada").unwrap());
    let unvisited = *ids.iter().find(|id| world.state.sessions.get(**id).unwrap().ending.is_none()).unwrap();
    assert!(ids.iter().all(|id| world.check(*id) == Err(Dead::Revoked)));
    assert_eq!(world.refresh("web", unvisited, 0, None), Err(Refusal::SessionEnded));
    let view = View::new(&world.state);
    let token = AccessToken { origin: Origin::Session(unvisited), expires_at: world.now.plus_ms(SECOND) };
    assert_eq!((view.check(token, world.now, Duration::ZERO), view.fence()), (Err(Dead::Revoked), ended_at));
    assert_eq!(world.reloaded(), world.state);

    world.sweep(100);
    assert!(!world.state.cutoffs.is_empty());
    world.sweep(1000);
    assert_eq!((world.state.cutoffs.len(), world.state.journal.head), (0, 5200));
    assert!(ids.iter().all(|id| world.check(*id) == Err(Dead::Revoked)) && world.check(later).is_ok());
}
