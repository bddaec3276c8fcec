use proptest::prelude::*;

use super::properties::config;
use super::*;

impl World {
    fn kinds_for(&self, tenant: &str) -> Vec<EventKind> {
        View::new(&self.state).tenant(tenant).unwrap().events(0).map(Event::kind).collect()
    }
}

#[test]
fn a_tenant_sees_its_own_events_and_the_clusters_keys_in_order() {
    let mut world = World::new();
    world.add_tenant("acme").unwrap();
    let id = world.open("web", "ada").unwrap();
    world.end(admin(), id).unwrap();
    world.leak("k1").unwrap();
    world.delete_client("app").unwrap();

    assert_eq!(
        world.kinds_for("default"),
        [EventKind::SessionRevoked, EventKind::KeyRevoked, EventKind::ClientRevoked]
    );
    assert_eq!(world.kinds_for("acme"), [EventKind::KeyRevoked]);
}

#[test]
fn a_tenant_that_is_made_again_hears_that_the_old_ones_clients_are_gone_and_no_more() {
    let mut world = World::new();
    world.add_tenant("acme").unwrap();
    world.add_user("acme", "ada", &[]).unwrap();
    world.sign_in("acme", "ada").unwrap();
    world.run(admin(), Kind::DeleteTenant(DeleteTenant { id: "acme".into() })).unwrap();
    world.wait(SECOND);
    world.add_tenant("acme").unwrap();
    world.sweep(10);

    assert_eq!(world.kinds_for("acme"), [EventKind::ClientRevoked]);
    assert_eq!(View::new(&world.state).events(0).count(), 2, "the blocklist needs the session");
}

#[test]
fn an_event_outlasts_its_tokens_and_a_reader_knows_when_it_has_missed_one() {
    let mut world = World::new();
    let id = world.open("web", "ada").unwrap();
    world.end(admin(), id).unwrap();
    world.wait(ACCESS_TTL - 1);
    world.sweep(10);
    assert!(View::new(&world.state).can_resume(0) && world.kinds_for("default").len() == 1);

    world.wait(1);
    assert!(world.state.needs_sweep(&Sweep::default(), world.now));
    world.sweep(10);
    assert_eq!([0, 1, 2].map(|after| View::new(&world.state).can_resume(after)), [false, true, false]);
}

#[test]
fn a_session_that_refreshes_without_pause_forgets_its_expired_tokens() {
    let mut world = World::new();
    let id = world.open("web", "ada").unwrap();
    for generation in 0..500 {
        world.wait(ACCESS_TTL / 100);
        world.refresh("web", id, generation, None).unwrap();
    }
    world.end(admin(), id).unwrap();

    let first = View::new(&world.state).events(0).last().unwrap().tokens.as_ref().unwrap().first;
    assert!((350..=401).contains(&first), "it lists from {first}");
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn a_revocation_covers_every_live_token_in_bounded_space(pauses in proptest::collection::vec(prop_oneof![0..5u64, 0..1000u64], 0..30)) {
        let mut world = World::new();
        let id = world.open("web", "ada").unwrap();
        let mut expiries = vec![world.now.0 + ACCESS_TTL];
        for pause in pauses {
            world.wait(pause * SECOND);
            if world.refresh("web", id, expiries.len() as u64 - 1, None).is_ok() {
                expiries.push(world.now.0 + ACCESS_TTL);
            }
        }
        world.end(admin(), id).unwrap();

        let tokens = View::new(&world.state).events(0).last().unwrap().tokens.clone().unwrap();
        prop_assert!(tokens.runs.len() <= 8);
        for (generation, expiry) in (0..).zip(&expiries).filter(|(_, expiry)| **expiry > world.now.0) {
            let listed = tokens.runs.iter().find(|run| tokens.first <= generation && generation <= run.last).unwrap().expires_at_ms;
            prop_assert!(listed == *expiry || (listed > *expiry && expiries.len() > 8), "generation {}", generation);
        }
    }
}
