//! Tests of the rules, driven through encoded commands as the log drives them.

mod backups;
mod clients;
mod format;
mod journal;
mod keys;
mod logout_channels;
mod people;
mod people_properties;
mod policies;
mod premises;
mod programs;
mod properties;
mod quotas;
mod region;
mod sessions;
mod shares;
mod users;
mod webhooks;

use std::time::Duration;

use prost::Message;

use crate::model::command::Kind;
use crate::model::outcome::Kind as Outcome;
use crate::model::*;
use crate::{
    AccessToken, Dead, FORMAT, Importer, Origin, Outdated, SessionId, State, Timestamp, Undecodable, View, format_of,
};

const SECOND: u64 = 1000;
const ACCESS_TTL: u64 = 900 * SECOND;
const REFRESH_TTL: u64 = 3600 * SECOND;
const SESSION_TTL: u64 = 10_000 * SECOND;
const ADMIN_TOKEN: &[u8] = b"admin token";

/// A state with the log that made it.
#[derive(Clone, Default)]
struct World {
    state: State,
    log: Vec<(Vec<u8>, Timestamp)>,
    now: Timestamp,
    /// The fence of the last outcome.
    fence: u64,
    /// What each command of the log outdated.
    outdated: Vec<Outdated>,
    drawn: u64,
}

impl World {
    /// A booted cluster with a signed-in operator and the clients `web` and `app`.
    fn new() -> Self {
        let mut world = Self { now: Timestamp(1_000_000 * SECOND), ..Self::default() };
        world.run(None, bootstrap("k1")).unwrap();
        let login = OperatorLogin {
            username: "admin".into(),
            password_version: 1,
            token_mac: ADMIN_TOKEN.into(),
            ttl_ms: u64::MAX,
            ..Default::default()
        };
        world.run(None, Kind::OperatorLogin(login)).unwrap();
        world.add_client("web", |_| ()).unwrap();
        world.add_client("app", |client| client.refresh_grace_s = 10).unwrap();
        world
    }

    fn index(&self) -> u64 {
        self.log.len() as u64
    }

    fn wait(&mut self, ms: u64) {
        self.now = self.now.plus_ms(ms);
    }

    fn draw(&mut self) -> u64 {
        self.drawn += 1;
        self.drawn.wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    fn run(&mut self, caller: Option<Caller>, kind: Kind) -> Result<Outcome, Refusal> {
        let context = Context { suspicion_limit: 3, suspicion_window_ms: 3600 * SECOND, ..Default::default() };
        let command = Command {
            format: format_of(&kind),
            once: None,
            caller,
            context: Some(context),
            kind: Some(kind),
            if_match: Vec::new(),
        };
        let command = command.encode_to_vec();
        let applied = self.state.apply(&command, self.index() + 1, self.now).unwrap();
        self.outdated.push(applied.outdated);
        self.log.push((command, self.now));
        self.fence = applied.fence;
        match applied.outcome.kind.unwrap() {
            Outcome::Refused(refused) => Err(refused.reason()),
            outcome => Ok(outcome),
        }
    }

    fn client(&self, id: &str) -> Option<Caller> {
        let version = self.state.clients.get(id).map_or(0, |client| client.fence);
        Some(Caller { kind: Some(caller::Kind::Client(ClientCaller { id: id.into(), version })) })
    }

    fn add_client(&mut self, id: &str, change: impl FnOnce(&mut Client)) -> Result<Outcome, Refusal> {
        let mut client = Client {
            id: id.into(),
            tenant: "default".into(),
            incarnation: self.draw(),
            grant_types: vec!["refresh_token".into()],
            permissions: vec!["sessions".into()],
            ..Default::default()
        };
        change(&mut client);
        self.run(admin(), Kind::PutClient(PutClient { client: Some(client), ..Default::default() }))
    }

    fn delete_client(&mut self, id: &str) -> Result<Outcome, Refusal> {
        self.run(admin(), Kind::DeleteClient(DeleteClient { tenant: "default".into(), id: id.into() }))
    }

    fn signed(&self) -> Option<SignedToken> {
        let kid = self.state.key_ring.signing(Algorithm::Es256, "default").unwrap().kid.clone();
        Some(SignedToken { kid, expires_at_ms: self.now.0 + ACCESS_TTL, ..Default::default() })
    }

    fn opening(&mut self, client: &str, subject: &str) -> OpenSession {
        OpenSession {
            id: [self.draw().to_be_bytes(); 2].concat(),
            salt: vec![7; 16],
            details: Some(SessionDetails {
                tenant: "default".into(),
                client_id: client.into(),
                subject: subject.into(),
                ..Default::default()
            }),
            token: self.signed(),
            refresh_ttl_ms: REFRESH_TTL,
            session_ttl_ms: SESSION_TTL,
            max_sessions: 3,
            ..Default::default()
        }
    }

    fn open(&mut self, client: &str, subject: &str) -> Result<SessionId, Refusal> {
        let command = self.opening(client, subject);
        let id = SessionId::from_bytes(&command.id).unwrap();
        self.run(self.client(client), Kind::OpenSession(command)).map(|_| id)
    }

    fn refresh(&mut self, client: &str, id: SessionId, generation: u64, key: Option<u8>) -> Result<Rotation, Refusal> {
        let command = Refresh {
            session_id: id.0.into(),
            generation,
            retry_mac: key.map(|key| vec![key; 16]).unwrap_or_default(),
            token: self.signed(),
            refresh_ttl_ms: REFRESH_TTL,
            ..Default::default()
        };
        match self.run(self.client(client), Kind::Refresh(command))? {
            Outcome::Rotation(rotation) => Ok(rotation.try_into().unwrap()),
            other => panic!("{other:?}"),
        }
    }

    fn end(&mut self, caller: Option<Caller>, id: SessionId) -> Result<Outcome, Refusal> {
        self.run(
            caller,
            Kind::EndSession(EndSession { tenant: "default".into(), session_id: id.0.into(), names_subject: false }),
        )
    }

    fn end_subject(&mut self, caller: Option<Caller>, subject: &str) -> Result<Outcome, Refusal> {
        self.run(
            caller,
            Kind::EndSubject(EndSubject { tenant: "default".into(), subject: subject.into(), ..Default::default() }),
        )
    }

    fn end_tenant_sessions(&mut self) {
        self.run(admin(), Kind::EndTenantSessions(EndTenantSessions { tenant: "default".into() })).unwrap();
    }

    fn sweep(&mut self, limit: u32) -> Outcome {
        self.run(None, Kind::Sweep(Sweep { limit, ..Default::default() })).unwrap()
    }

    /// The state that a snapshot of this one gives.
    fn reloaded(&self) -> State {
        reload(&self.state)
    }

    /// The verdict on an unexpired access token of the session.
    fn check(&self, id: SessionId) -> Result<(), Dead> {
        let token = AccessToken { origin: Origin::Session(id), expires_at: self.now.plus_ms(SECOND) };
        View::new(&self.state).check(token, self.now, Duration::ZERO)
    }
}

fn admin() -> Option<Caller> {
    Some(Caller { kind: Some(caller::Kind::Operator(OperatorCaller { token_mac: ADMIN_TOKEN.into() })) })
}

fn bootstrap(kid: &str) -> Kind {
    let key = |kid: String, state: KeyState| Key {
        kid,
        algorithm: Algorithm::Es256.into(),
        state: state.into(),
        ..Default::default()
    };
    Kind::Bootstrap(Bootstrap {
        vault: Some(Vault::default()),
        default_lifetime_s: ACCESS_TTL / SECOND,
        keys: vec![key(kid.into(), KeyState::Active), key(format!("{kid}-next"), KeyState::Next)],
        operator: Some(Operator { username: "admin".into(), role: OperatorRole::Super.into(), ..Default::default() }),
    })
}

#[test]
fn only_the_first_bootstrap_counts() {
    let mut world = World::new();
    let before = world.state.clone();
    assert_eq!(world.run(None, bootstrap("k2")), Err(Refusal::Exists));
    assert_eq!(world.state, before);
}

#[test]
fn a_command_from_a_newer_release_stops_the_replica() {
    let sweep = Some(Kind::Sweep(Sweep::default()));
    for command in [Command { format: FORMAT + 1, kind: sweep, ..Default::default() }, Command::default()] {
        let result = State::default().apply(&command.encode_to_vec(), 1, Timestamp(0));
        assert!(matches!(result, Err(Undecodable::Newer)), "{result:?}");
    }
}

#[test]
fn a_flood_of_refusals_cannot_push_real_acts_out_of_the_audit_trail() {
    let mut world = World::new();
    let real: Vec<_> = world.state.audit.iter().cloned().collect();
    let denied = Note { kind: "operator.denied".into(), outcome: "forbidden".into(), ..Default::default() };
    for _ in 0..50 {
        world.run(admin(), Kind::Note(denied.clone())).unwrap();
    }
    world.run(None, Kind::Sweep(Sweep { limit: 100, max_audit_events: Some(10), ..Default::default() })).unwrap();

    assert_eq!(world.state.audit.len(), 10);
    assert!(world.state.audit.iter().take(real.len()).eq(&real));
}

fn reload(state: &State) -> State {
    let mut importer = Importer::default();
    state.clone().export(|record| importer.add(record)).unwrap();
    importer.finish().unwrap()
}

fn exported(state: &State) -> Vec<Vec<u8>> {
    let mut records = Vec::new();
    let Ok(()) = state.clone().export(|record| {
        records.push(record.to_vec());
        Ok::<_, std::convert::Infallible>(())
    });
    records
}
