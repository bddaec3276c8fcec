use super::*;
use crate::model::change_user::{Change, Plain};
use crate::{Asker, Decision, Request};

impl World {
    pub(super) fn assign(
        &mut self,
        tenant: &str,
        users: &[&str],
        entitlement: Option<Entitlement>,
    ) -> Result<Outcome, Refusal> {
        let user_ids = users.iter().map(|id| id.to_string()).collect();
        self.run(
            admin(),
            Kind::AssignPolicy(AssignPolicy {
                tenant: tenant.into(),
                user_ids,
                id: "p".into(),
                entitlement,
                user_version: 0,
            }),
        )
    }

    pub(super) fn template(&mut self, tenant: &str, entitlement: Option<Entitlement>) -> Result<Outcome, Refusal> {
        self.policy_of(tenant, "", entitlement)
    }

    /// Puts the policy, or with no entitlement deletes it.
    pub(super) fn policy_of(
        &mut self,
        tenant: &str,
        grantee: &str,
        entitlement: Option<Entitlement>,
    ) -> Result<Outcome, Refusal> {
        let (tenant, id, grantee) = (tenant.to_owned(), "p".to_owned(), grantee.to_owned());
        let command = match entitlement {
            Some(_) => Kind::PutPolicy(PutPolicy { tenant, id, entitlement, grantee, create: false }),
            None => Kind::DeletePolicy(DeletePolicy { tenant, id, grantee }),
        };
        self.run(admin(), command)
    }

    fn may_read(&self, user: &str, category: Option<&str>, context: &[Attribute]) -> bool {
        let request = Request::Permission { resource: "docs", action: "read", category, context: context.to_vec() };
        let view = View::new(&self.state);
        matches!(view.tenant("default").unwrap().decide(Asker::Subject(user), &request, self.now), Decision::Granted(_))
    }
}

pub(super) fn entitlement(resource: &str, actions: u32) -> Option<Entitlement> {
    Some(Entitlement { resource: resource.into(), actions, ..Default::default() })
}

fn with_ada() -> World {
    let mut world = World::new();
    world.add_user("default", "ada", &[]).unwrap();
    world
}

#[test]
fn an_entitlement_needs_its_resource_and_its_own_bit() {
    for (resource, actions, allowed) in
        [("docs", 1, true), ("all", 1, true), ("docs", 4094, false), ("doc", 4095, false)]
    {
        let mut world = with_ada();
        world.assign("default", &["ada"], entitlement(resource, actions)).unwrap();
        assert_eq!(world.may_read("ada", None, &[]), allowed, "{resource} {actions}");
    }
}

#[test]
fn every_condition_must_hold() {
    let mut world = with_ada();
    let finance = [Attribute { name: "department".into(), value_json: "\"finance\"".into() }];
    let (start_ms, end_ms) = (Some(world.now.0 + SECOND), Some(world.now.0 + 2 * SECOND));
    let limited = Entitlement {
        start_ms,
        end_ms,
        attributes: finance.to_vec(),
        categories: vec!["news".into()],
        ..entitlement("docs", 1).unwrap()
    };
    world.assign("default", &["ada"], Some(limited)).unwrap();

    assert!(!world.may_read("ada", Some("news"), &finance));
    world.wait(SECOND);
    assert!(world.may_read("ada", Some("news"), &finance));
    assert!(!world.may_read("ada", None, &finance) && !world.may_read("ada", Some("news"), &[]));
    world.wait(SECOND);
    assert!(!world.may_read("ada", Some("news"), &finance));
}

#[test]
fn an_assignment_that_names_a_missing_user_gives_nobody_anything() {
    let mut world = with_ada();
    assert_eq!(world.assign("default", &["ada", "nobody"], entitlement("docs", 1)), Err(Refusal::Stale));
    assert!(!world.may_read("ada", None, &[]));
}

#[test]
fn making_a_template_or_a_user_again_revives_no_entitlement() {
    let mut world = with_ada();
    world.template("default", entitlement("docs", 2)).unwrap();
    world.assign("default", &["ada"], None).unwrap();
    world.template("default", entitlement("docs", 1)).unwrap();
    assert!(world.may_read("ada", None, &[]));
    world.template("default", None).unwrap();
    world.template("default", entitlement("docs", 1)).unwrap();
    assert!(!world.may_read("ada", None, &[]));

    world.assign("default", &["ada"], None).unwrap();
    world.change(admin(), "default", "ada", Change::Delete(Plain {})).unwrap();
    world.add_user("default", "ada", &[]).unwrap();
    assert!(!world.may_read("ada", None, &[]));
}

#[test]
fn a_decision_waits_for_the_removal_that_it_shows() {
    let mut world = with_ada();
    world.assign("default", &["ada"], entitlement("docs", 1)).unwrap();
    let removal = DeletePolicy { tenant: "default".into(), grantee: "ada".into(), id: "p".into() };
    world.run(admin(), Kind::DeletePolicy(removal)).unwrap();

    let view = View::new(&world.state);
    let request = Request::Permission { resource: "docs", action: "read", category: None, context: Vec::new() };
    assert!(matches!(
        view.tenant("default").unwrap().decide(Asker::Subject("ada"), &request, world.now),
        Decision::NoPolicy
    ));
    assert_eq!((view.fence(), view.missing()), (world.index(), false));
}
