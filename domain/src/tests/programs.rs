//! The bounds on what programs and strangers leave in the state, and that all of it survives a snapshot.

use super::*;
use crate::api_keys::KEPT_EXPIRED_MS;
use crate::devices::MAX_DEVICES_PER_CLIENT;
use crate::registration::{KEPT_UNUSED_MS, MAX_UNUSED};
use crate::spent::MAX_SPENT_PER_OWNER;
use crate::{Incarnation, TokenId};

impl World {
    fn spend(&mut self, id: u64, owner: &str, ttl_ms: u64) -> Result<Outcome, Refusal> {
        let (id, expires_at_ms) = (id.to_be_bytes().into(), self.now.0 + ttl_ms);
        self.run(None, Kind::Spend(Spend { id, owner: owner.into(), expires_at_ms, ..Default::default() }))
    }

    fn start_device(&mut self, id: u64) -> Result<Outcome, Refusal> {
        let grant = Some(DeviceGrant { id: id.to_be_bytes().into(), ..Default::default() });
        self.run(self.client("cli"), Kind::StartDevice(StartDevice { grant, ttl_ms: 600 * SECOND }))
    }

    fn register(&mut self, id: &str) -> Result<Outcome, Refusal> {
        let (id, tenant, incarnation) = (id.into(), "default".into(), self.draw());
        let client =
            Client { id, tenant, incarnation, registration: Some(Registration::default()), ..Default::default() };
        self.run(None, Kind::RegisterClient(RegisterClient { client: Some(client), ..Default::default() }))
    }

    fn set_registration(&mut self, mode: RegistrationMode) {
        let client_registration = Some(RegistrationPolicy { mode: mode.into(), ..Default::default() });
        let settings = Some(TenantSettings { client_registration, ..Default::default() });
        let replaces = self.state.tenants.get("default").unwrap().tenant.fence;
        self.run(
            admin(),
            Kind::PutTenant(PutTenant { id: "default".into(), replaces, settings, ..Default::default() }),
        )
        .unwrap();
    }

    fn add_api_key(&mut self) -> AccessToken {
        let id = TokenId::new(Incarnation(self.state.clients.get("web").unwrap().incarnation), [7; 16]);
        let key = ApiKey { id: id.0.into(), tenant: "default".into(), client_id: "web".into(), ..Default::default() };
        self.run(admin(), Kind::CreateApiKey(CreateApiKey { key: Some(key), ttl_ms: 1000 * SECOND })).unwrap();
        AccessToken { origin: Origin::ApiKey(id), expires_at: self.now.plus_ms(1000 * SECOND) }
    }

    fn sweep_all(&mut self) {
        self.run(None, Kind::Sweep(Sweep { limit: u32::MAX, ..Default::default() })).unwrap();
    }
}

fn with_command_line() -> World {
    let mut world = World::new();
    let sign_in_devices = |client: &mut Client| {
        client.grant_types = vec![GrantType::DeviceCode.name().into()];
        client.id_token_algorithm = Algorithm::Es256.into();
    };
    world.add_client("cli", sign_in_devices).unwrap();
    world
}

#[test]
fn what_is_spent_stays_so_until_it_would_be_refused_anyway() {
    let mut world = World::new();
    world.spend(1, "a", SECOND).unwrap();
    assert_eq!(world.spend(1, "b", 9 * SECOND), Err(Refusal::ProofUsed));

    world.wait(SECOND);
    world.sweep_all();

    assert_eq!((world.state.spent.len(), world.spend(1, "a", 0)), (0, Err(Refusal::ProofUsed)));
}

#[test]
fn an_owner_that_has_spent_its_most_is_refused_and_takes_nothing_from_others() {
    let mut world = World::new();
    for id in 0..MAX_SPENT_PER_OWNER as u64 {
        world.state.spent.put(Spend {
            id: id.to_be_bytes().into(),
            owner: "busy".into(),
            expires_at_ms: u64::MAX,
            ..Default::default()
        });
    }
    assert_eq!(world.spend(u64::MAX, "busy", SECOND), Err(Refusal::TenantFull));
    world.spend(u64::MAX, "quiet", SECOND).unwrap();
}

#[test]
fn one_device_too_many_displaces_the_oldest_and_no_user_code_is_given_twice() {
    let mut world = with_command_line();
    for id in 0..=MAX_DEVICES_PER_CLIENT as u64 {
        world.wait(1);
        world.start_device(id).unwrap();
    }
    assert_eq!(world.state.devices.len(), MAX_DEVICES_PER_CLIENT);
    assert!(world.state.devices.get(&0_u64.to_be_bytes()).is_none());
    assert_eq!(world.start_device(1), Err(Refusal::Stale));
}

#[test]
fn strangers_register_only_in_an_open_tenant_and_leave_a_bounded_number_of_clients() {
    let mut world = World::new();
    assert_eq!(world.register("early"), Err(Refusal::Stale));
    world.set_registration(RegistrationMode::Token);
    assert_eq!(world.register("early"), Err(Refusal::Stale));
    world.set_registration(RegistrationMode::Open);
    assert_eq!(world.register("web"), Err(Refusal::Stale));

    for number in 0..=MAX_UNUSED {
        world.wait(1);
        world.register(&format!("c{number}")).unwrap();
    }
    assert_eq!((world.state.clients.registered.count("default"), world.state.clients.get("c0")), (MAX_UNUSED, None));
    world.wait(KEPT_UNUSED_MS);
    world.sweep_all();
    assert_eq!(world.state.clients.registered, Default::default());
}

#[test]
fn a_rollback_ends_api_keys_since_it_may_have_revived_some() {
    let mut world = World::new();
    let key = world.add_api_key();
    let check = |world: &World| View::new(&world.state).check(key, world.now, Duration::ZERO);
    assert_eq!(check(&world), Ok(()));

    world.run(None, Kind::Reset(Reset { end_sessions: true, ..Default::default() })).unwrap();

    assert_eq!(check(&world), Err(Dead::Revoked));
}

#[test]
fn all_of_it_survives_a_snapshot_in_the_second_format_and_a_sweep_leaves_nothing() {
    let mut world = with_command_line();
    world.set_registration(RegistrationMode::Open);
    world.register("stranger").unwrap();
    world.start_device(1).unwrap();
    world.spend(1, "a", SECOND).unwrap();
    world.add_api_key();

    for records in [3, 0] {
        let mut importer = Importer::default();
        world.state.clone().export(|record| importer.add(record)).unwrap();
        assert_eq!(importer.finish().unwrap(), world.state);
        assert_eq!((world.state.format(), world.state.expiring_records()), (2, records));
        world.wait(KEPT_EXPIRED_MS + 1000 * SECOND);
        world.sweep_all();
    }
}
