//! Seeded random histories of tenants and their people.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::people::person;
use super::policies::entitlement;
use super::properties::{assert_snapshot_matches_log, config};
use super::*;
use crate::model::change_user::{Change, Edit, Plain};

const TENANTS: [&str; 2] = ["default", "acme"];
const USERS: [&str; 3] = ["root", "ada", "bob"];

#[derive(Debug, Clone, Copy)]
pub(super) enum Act {
    AddUser,
    SignIn,
    Impersonate,
    Consent,
    Federate(bool),
    Lock(bool),
    Reset,
    DeleteUser,
    Provider(bool),
    Suspend(bool),
    Tenant(bool),
    Assign(bool),
    Template(bool),
    /// Into the group and the role `staff`, or out of both.
    Join(bool),
    /// A policy of that group or that role, given or taken.
    Collective(&'static str, bool),
    Webhook,
    Sweep,
}

/// Each with the tenant and the user that it is about.
pub(super) fn acts() -> impl Strategy<Value = Vec<(Act, &'static str, &'static str)>> {
    let mostly = |make: fn(bool) -> Act, share| proptest::bool::weighted(share).prop_map(make);
    let act = prop_oneof![
        6 => Just(Act::AddUser),
        8 => Just(Act::SignIn),
        4 => Just(Act::Impersonate),
        2 => Just(Act::Consent),
        3 => mostly(Act::Federate, 0.5),
        2 => mostly(Act::Lock, 0.4),
        1 => Just(Act::Reset),
        1 => Just(Act::DeleteUser),
        2 => mostly(Act::Provider, 0.8),
        2 => mostly(Act::Suspend, 0.3),
        2 => mostly(Act::Tenant, 0.8),
        2 => mostly(Act::Assign, 0.5),
        2 => mostly(Act::Template, 0.7),
        4 => mostly(Act::Join, 0.6),
        2 => mostly(|put| Act::Collective("group:staff", put), 0.7),
        2 => mostly(|put| Act::Collective("role:staff", put), 0.5),
        1 => Just(Act::Webhook),
        1 => Just(Act::Sweep),
    ];
    proptest::collection::vec((act, prop::sample::select(&TENANTS[..]), prop::sample::select(&USERS[..])), 1..120)
}

/// Returns the session that the act opened, if it did.
pub(super) fn play(world: &mut World, (act, tenant, id): (Act, &str, &str)) -> Result<Option<SessionId>, Refusal> {
    world.wait(SECOND);
    let outcome = match act {
        Act::AddUser => world.add_user(tenant, id, if id == "root" { &["admin"] } else { &[] }),
        Act::SignIn => return world.sign_in(tenant, id).map(Some),
        Act::Impersonate => {
            let (root, mut opening) = (world.sign_in(tenant, "root")?, world.signing_in(tenant, id));
            let details = opening.details.as_mut().unwrap();
            details.set_kind(SessionKind::Impersonation);
            details.impersonation = Some(Impersonation { impersonator_id: "root".into(), ..Default::default() });
            let session = SessionId::from_bytes(&opening.id);
            return world.run(person(root), Kind::OpenSession(opening)).map(|_| session);
        }
        Act::Consent => {
            let mut opening = world.signing_in(tenant, id);
            opening.details.as_mut().unwrap().set_kind(SessionKind::Browser);
            let browser = person(world.propose(opening)?);
            world.run(browser, Kind::GiveConsent(GiveConsent { client_id: "web".into(), scopes: vec![id.into()] }))
        }
        Act::Federate(verified) => return world.federate(tenant, id, verified).map(|_| None),
        Act::Lock(locked) => world.change(admin(), tenant, id, Change::Locked(locked)),
        Act::Reset => world.change(None, tenant, id, Change::ResetPassword(Password::default())),
        Act::DeleteUser => world.change(admin(), tenant, id, Change::Delete(Plain {})),
        Act::Provider(true) => world.add_provider(tenant),
        Act::Provider(false) => {
            world.run(admin(), Kind::DeleteProvider(DeleteProvider { tenant: tenant.into(), id: "idp".into() }))
        }
        Act::Suspend(suspended) => world.suspend(tenant, suspended),
        Act::Tenant(true) => world.add_tenant(tenant),
        Act::Tenant(false) => world.run(admin(), Kind::DeleteTenant(DeleteTenant { id: tenant.into() })),
        Act::Assign(own) => world.assign(tenant, &[id], entitlement("docs", 1).filter(|_| own)),
        Act::Template(put) => world.template(tenant, entitlement(id, 2).filter(|_| put)),
        Act::Join(member) => {
            let staff = Vec::from_iter(member.then(|| "staff".to_owned()));
            let roles = staff.iter().cloned().chain((id == "root").then(|| "admin".to_owned())).collect();
            let profile = Some(Profile { roles, groups: staff, ..people::user(id, &[]).profile().clone() });
            world.change(admin(), tenant, id, Change::Edit(Edit { profile, ..Default::default() }))
        }
        Act::Collective(grantee, put) => world.policy_of(tenant, grantee, entitlement(id, 1).filter(|_| put)),
        Act::Webhook => {
            let webhook = Some(Webhook { tenant: tenant.into(), id: id.into(), ..Default::default() });
            world.run(admin(), Kind::CreateWebhook(CreateWebhook { webhook }))
        }
        Act::Sweep => Ok(world.sweep(2)),
    };
    outcome.map(|_| None)
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn replaying_the_log_and_loading_a_snapshot_give_the_same_state(acts in acts(), cut: prop::sample::Index) {
        let mut world = World::new();
        for act in acts {
            let _ = play(&mut world, act);
        }
        assert_snapshot_matches_log(&world, cut);
    }

    #[test]
    fn what_ends_a_persons_sessions_ends_them_for_good_and_no_others(acts in acts()) {
        let (mut world, mut sessions, mut dead) = (World::new(), Vec::new(), BTreeSet::new());
        for (act, tenant, id) in acts {
            let elsewhere = |world: &World| world.state.tenants.get(TENANTS[usize::from(tenant == "default")]).cloned();
            let before = elsewhere(&world);
            let played = play(&mut world, (act, tenant, id));
            prop_assert_eq!(elsewhere(&world), before, "{:?} reached another tenant", act);

            for &(session, of_tenant, of_user, impersonated) in &sessions {
                let involved = of_user == id || (impersonated && id == "root");
                let ends = match act {
                    Act::Lock(true) | Act::Reset | Act::DeleteUser => involved,
                    Act::Suspend(true) | Act::Tenant(false) => true,
                    _ => false,
                };
                let gone = world.check(session).is_err();
                if of_tenant != tenant {
                    prop_assert_eq!(gone, dead.contains(&session), "after {:?} in another tenant", act);
                }
                prop_assert!(gone || !(dead.contains(&session) || (ends && played.is_ok() && of_tenant == tenant)), "after {act:?}");
                dead.extend(gone.then_some(session));
            }
            sessions.extend(played.ok().flatten().map(|session| (session, tenant, id, matches!(act, Act::Impersonate))));
        }
    }
}
