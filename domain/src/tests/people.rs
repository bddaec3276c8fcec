use super::*;
use crate::model::change_user::{Change, ConfirmOtp, Plain};
use crate::{built_in_client_id, fold};

impl World {
    pub(super) fn add_tenant(&mut self, id: &str) -> Result<Outcome, Refusal> {
        let command = PutTenant { id: id.into(), incarnation: self.draw(), ..Default::default() };
        self.run(admin(), Kind::PutTenant(command))
    }

    pub(super) fn suspend(&mut self, id: &str, suspended: bool) -> Result<Outcome, Refusal> {
        let seed = self.draw();
        self.run(admin(), Kind::SuspendTenant(SuspendTenant { id: id.into(), suspended, seed }))
    }

    pub(super) fn add_user(&mut self, tenant: &str, id: &str, roles: &[&str]) -> Result<Outcome, Refusal> {
        let users = vec![user(id, roles)];
        self.run(admin(), Kind::CreateUsers(CreateUsers { tenant: tenant.into(), users, max_users: 100 }))
    }

    pub(super) fn change(
        &mut self,
        by: Option<Caller>,
        tenant: &str,
        id: &str,
        change: Change,
    ) -> Result<Outcome, Refusal> {
        let version = self.basis(tenant, id).user;
        self.run(
            by,
            Kind::ChangeUser(ChangeUser {
                tenant: tenant.into(),
                id: id.into(),
                version,
                by_names: false,
                change: Some(change),
            }),
        )
    }

    pub(super) fn basis(&self, tenant: &str, id: &str) -> Basis {
        View::new(&self.state).tenant(tenant).map(|tenant| tenant.basis(tenant.user(id))).unwrap_or_default()
    }

    /// What a node would propose once it had checked the user's password.
    pub(super) fn signing_in(&mut self, tenant: &str, id: &str) -> OpenSession {
        let opening = self.opening(&built_in_client_id(tenant), id);
        let details = SessionDetails {
            tenant: tenant.into(),
            of_user: true,
            kind: SessionKind::Login.into(),
            ..opening.details.clone().unwrap()
        };
        OpenSession { details: Some(details), basis: Some(self.basis(tenant, id)), ..opening }
    }

    pub(super) fn propose(&mut self, opening: OpenSession) -> Result<SessionId, Refusal> {
        let (id, by) =
            (SessionId::from_bytes(&opening.id).unwrap(), self.client(&opening.details.as_ref().unwrap().client_id));
        self.run(by, Kind::OpenSession(opening)).map(|_| id)
    }

    pub(super) fn sign_in(&mut self, tenant: &str, id: &str) -> Result<SessionId, Refusal> {
        let opening = self.signing_in(tenant, id);
        self.propose(opening)
    }

    pub(super) fn add_provider(&mut self, tenant: &str) -> Result<Outcome, Refusal> {
        let provider =
            Provider { tenant: tenant.into(), id: "idp".into(), auto_link: true, enabled: true, ..Default::default() };
        let tenant_version = self.basis(tenant, "").tenant;
        self.run(admin(), Kind::PutProvider(PutProvider { provider: Some(provider), create: true, tenant_version }))
    }

    /// The id of the user whom the provider's subject turns out to be.
    pub(super) fn federate(&mut self, tenant: &str, subject: &str, email_verified: bool) -> Result<String, Refusal> {
        let command = Federate {
            provider: "idp".into(),
            tenant_version: self.basis(tenant, "").tenant,
            subject: subject.into(),
            profile: Some(Profile { email: format!("{subject}@EXAMPLE.com"), email_verified, ..Default::default() }),
            new_user_id: format!("new-{}", self.draw()),
            max_users: 100,
            ..Default::default()
        };
        match self.run(self.client(&built_in_client_id(tenant)), Kind::Federate(command))? {
            Outcome::User(user) => Ok(user.id),
            other => panic!("{other:?}"),
        }
    }
}

pub(super) fn user(id: &str, roles: &[&str]) -> User {
    let roles = roles.iter().map(|role| role.to_string()).collect();
    User {
        id: id.into(),
        profile: Some(Profile { email: format!("{id}@example.com"), roles, ..Default::default() }),
        ..Default::default()
    }
}

pub(super) fn person(session: SessionId) -> Option<Caller> {
    Some(Caller { kind: Some(caller::Kind::Person(session.0.into())) })
}

fn with_ada() -> World {
    let mut world = World::new();
    world.add_user("default", "ada", &[]).unwrap();
    world
}

#[test]
fn a_sign_in_does_not_outlive_the_reset_or_the_lock_that_it_raced() {
    for (by, change) in [(None, Change::ResetPassword(Password::default())), (admin(), Change::Locked(true))] {
        let mut world = with_ada();
        let (earlier, raced) = (world.sign_in("default", "ada").unwrap(), world.signing_in("default", "ada"));
        world.change(by, "default", "ada", change).unwrap();

        assert_eq!(world.fence, world.index());
        assert_eq!(world.propose(raced), Err(Refusal::Stale));
        assert_eq!(world.check(earlier), Err(Dead::Revoked));
    }
}

#[test]
fn a_second_factor_is_needed_and_is_spent_once() {
    let mut world = with_ada();
    let own = person(world.sign_in("default", "ada").unwrap());
    world.change(own.clone(), "default", "ada", Change::BeginOtp(vec![1])).unwrap();
    let confirm = ConfirmOtp { step: 10, recovery_macs: vec![vec![7]] };
    world.change(own, "default", "ada", Change::ConfirmOtp(confirm)).unwrap();

    use second_factor::Kind::{RecoveryMac, Step};
    let tries = [
        (None, false),
        (Some(Step(10)), false),
        (Some(Step(12)), true),
        (Some(Step(12)), false),
        (Some(Step(11)), false),
        (Some(RecoveryMac(vec![7])), true),
        (Some(RecoveryMac(vec![7])), false),
    ];
    for (kind, accepted) in tries {
        let opening = OpenSession {
            second_factor: Some(SecondFactor { kind: kind.clone() }),
            ..world.signing_in("default", "ada")
        };
        assert_eq!(world.propose(opening).err(), (!accepted).then_some(Refusal::OtpSpent), "{kind:?}");
    }
}

#[test]
fn a_code_opens_one_session_and_its_replay_ends_that_even_after_a_sweep() {
    let mut world = with_ada();
    world
        .add_client("rp", |client| {
            client.grant_types = vec!["authorization_code".into()];
            client.set_id_token_algorithm(Algorithm::Es256);
        })
        .unwrap();
    let mut browser = world.signing_in("default", "ada");
    browser.details.as_mut().unwrap().set_kind(SessionKind::Browser);
    let parent = world.propose(browser).unwrap().0.into();
    let mut code = OpenSession {
        code_expires_at_ms: Some(world.now.0 + 60 * SECOND),
        refresh_ttl_ms: 0,
        ..world.signing_in("default", "ada")
    };
    code.token.as_mut().unwrap().expires_at_ms = world.now.0 + SECOND;
    code.details = code.details.map(|details| SessionDetails {
        client_id: "rp".into(),
        kind: SessionKind::Code.into(),
        parent,
        ..details
    });
    let session = world.propose(code.clone()).unwrap();

    world.wait(59 * SECOND);
    world.sweep(10);
    let replayed = world.run(world.client("rp"), Kind::OpenSession(code.clone()));
    assert_eq!(replayed, Ok(Outcome::Rotation(Rotation::Replayed.into())));
    assert_eq!(world.check(session), Err(Dead::Revoked));
    world.wait(SECOND);
    world.sweep(10);
    assert_eq!(world.propose(code), Err(Refusal::SessionExpired));
}

#[test]
fn an_admin_has_rights_only_in_their_tenant_and_only_while_the_record_says_so() {
    let mut world = with_ada();
    world.add_tenant("acme").unwrap();
    world.add_user("acme", "root", &["admin"]).unwrap();
    world.add_user("acme", "ada", &[]).unwrap();
    let root = person(world.sign_in("acme", "root").unwrap());

    assert_eq!(world.change(root.clone(), "default", "ada", Change::Locked(true)), Err(Refusal::Forbidden));
    world.change(root.clone(), "acme", "ada", Change::Locked(true)).unwrap();
    let demoted = change_user::Edit { profile: user("root", &[]).profile, password: None };
    world.change(admin(), "acme", "root", Change::Edit(demoted)).unwrap();
    assert_eq!(world.change(root, "acme", "ada", Change::Locked(false)), Err(Refusal::Forbidden));
}

#[test]
fn an_onboarded_tenant_is_swept_unless_its_admin_follows_the_link() {
    let mut world = World::new();
    for id in ["kept", "left"] {
        let command = PutTenant {
            id: id.into(),
            incarnation: world.draw(),
            admin: Some(user("root", &["admin"])),
            pending_ms: SECOND,
            ..Default::default()
        };
        world.run(None, Kind::PutTenant(command)).unwrap();
    }
    world.change(None, "kept", "root", Change::VerifyEmail(Plain {})).unwrap();
    world.wait(SECOND);
    world.sweep(10);

    let view = View::new(&world.state);
    assert_eq!(view.tenants("").map(|tenant| tenant.id.as_str()).collect::<Vec<_>>(), ["default", "kept"]);
    assert!(view.client("quorate:left").is_none());
}

#[test]
fn only_a_verified_address_links_and_only_in_its_own_tenant() {
    let mut world = with_ada();
    world.add_tenant("acme").unwrap();
    world.add_provider("default").unwrap();
    world.add_provider("acme").unwrap();

    assert_eq!(world.federate("default", "ada", false), Err(Refusal::NotLinked));
    assert_eq!(world.federate("default", "ada", true).unwrap(), "ada");
    assert_ne!(world.federate("acme", "ada", true).unwrap(), "ada");
}

#[test]
fn names_fold_by_case_and_spaces_but_never_into_ascii() {
    assert_eq!(fold(" Éva@Example.COM\t"), "éva@example.com");
    assert_ne!(fold("\u{212a}ate@example.com"), "kate@example.com");
}

#[test]
fn a_code_that_was_checked_before_its_consent_was_withdrawn_opens_nothing() {
    let mut world = with_ada();
    let mut opening = world.signing_in("default", "ada");
    opening.details.as_mut().unwrap().set_kind(SessionKind::Browser);
    let browser = person(world.propose(opening).unwrap());
    let client_id = built_in_client_id("default");
    let redeem = |world: &mut World| {
        let opening = OpenSession { needs_consent: true, ..world.signing_in("default", "ada") };
        world.propose(opening).map(drop)
    };
    let consent = GiveConsent { client_id: client_id.clone(), scopes: Vec::new() };
    world.run(browser.clone(), Kind::GiveConsent(consent)).unwrap();
    assert_eq!(redeem(&mut world), Ok(()));

    world.run(browser, Kind::WithdrawConsent(WithdrawConsent { client_id })).unwrap();

    assert_eq!(redeem(&mut world), Err(Refusal::Stale));
}
