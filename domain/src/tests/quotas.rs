//! What keeps one tenant from filling memory or the audit trail.

use super::people::person;
use super::*;

fn open_under(world: &mut World, quota: u32, subject: &str) -> Result<SessionId, Refusal> {
    let opening = OpenSession { session_quota: Some(quota), ..world.opening("web", subject) };
    world.propose(opening)
}

#[test]
fn a_tenant_that_ends_each_session_as_it_opens_the_next_keeps_few_of_them() {
    let (mut world, mut ended) = (World::new(), Vec::new());
    for _ in 0..40 {
        let id = open_under(&mut world, 2, "ada").unwrap();
        world.end(admin(), id).unwrap();
        ended.push(id);
        world.wait(100 * SECOND);
    }

    let kept = world.state.sessions.from(SessionId::MIN).count();
    assert!(kept <= 4, "{kept} are kept");
    assert!(ended.iter().all(|id| world.check(*id) == Err(Dead::Revoked)));
    assert_eq!(world.reloaded(), world.state);
}

#[test]
fn a_session_that_displaces_another_needs_no_room_in_the_quota() {
    let mut world = World::new();
    let [first, ..] = [(); 3].map(|()| open_under(&mut world, 3, "ada").unwrap());

    assert_eq!(open_under(&mut world, 3, "bob"), Err(Refusal::OverQuota));
    open_under(&mut world, 3, "ada").unwrap();
    assert_eq!(world.check(first), Err(Dead::Revoked));
}

#[test]
fn a_loud_tenant_pushes_only_its_own_events_out_of_the_audit_trail() {
    let mut world = World::new();
    for (tenant, users) in [("quiet", 3), ("loud", 60)] {
        world.add_tenant(tenant).unwrap();
        world.add_user(tenant, "root", &["admin"]).unwrap();
        let root = person(world.sign_in(tenant, "root").unwrap());
        for number in 0..users {
            let users = vec![people::user(&format!("u{number}"), &[])];
            let create = CreateUsers { tenant: tenant.into(), users, max_users: 100 };
            world.run(root.clone(), Kind::CreateUsers(create)).unwrap();
        }
    }
    let of_quiet = |world: &World| world.state.audit.iter().filter(|event| event.tenant == "quiet").count();
    let swept = |spares_quiet_tenants| {
        let mut world = world.clone();
        let sweep = Sweep { limit: 100, max_audit_events: Some(30), spares_quiet_tenants, ..Default::default() };
        world.run(None, Kind::Sweep(sweep)).unwrap();
        assert_eq!(world.state.audit.len(), 30);
        of_quiet(&world)
    };

    assert_eq!(swept(true), of_quiet(&world));
    // As release 1 does, which a cluster in the middle of an upgrade must match.
    assert_eq!(swept(false), of_quiet(&world) - 3);
}
