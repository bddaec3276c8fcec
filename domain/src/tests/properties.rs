//! Seeded random histories.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::{Incarnation, TokenId};

const CLIENTS: [&str; 2] = ["web", "app"];
const SUBJECTS: [&str; 3] = ["ada", "bob", "eve"];

#[derive(Debug, Clone)]
pub(super) enum Act {
    Open { client: usize, subject: usize },
    Refresh { session: usize, behind: u64, key: Option<u8> },
    End { session: usize },
    EndSubject { subject: usize },
    RevokeToken { client: usize, token: u8 },
    RecreateClient { client: usize },
    RevokeClient { client: usize },
    EndTenantSessions,
    Rotate,
    Leak { key: usize },
    Wait { seconds: u64 },
    Sweep { limit: u32 },
}

pub(super) fn acts() -> impl Strategy<Value = Vec<Act>> {
    let behind = prop_oneof![6 => Just(0), 2 => Just(1), 1 => 2..4u64];
    let act = prop_oneof![
        8 => (0..2usize, 0..3usize).prop_map(|(client, subject)| Act::Open { client, subject }),
        12 => (0..4usize, behind, proptest::option::of(0..2u8))
            .prop_map(|(session, behind, key)| Act::Refresh { session, behind, key }),
        2 => (0..8usize).prop_map(|session| Act::End { session }),
        1 => (0..3usize).prop_map(|subject| Act::EndSubject { subject }),
        2 => (0..2usize, 0..4u8).prop_map(|(client, token)| Act::RevokeToken { client, token }),
        1 => (0..2usize).prop_map(|client| Act::RecreateClient { client }),
        1 => (0..2usize).prop_map(|client| Act::RevokeClient { client }),
        1 => Just(Act::EndTenantSessions),
        1 => Just(Act::Rotate),
        1 => (0..4usize).prop_map(|key| Act::Leak { key }),
        3 => prop_oneof![0..15u64, 0..3000u64].prop_map(|seconds| Act::Wait { seconds }),
        2 => (1..4u32).prop_map(|limit| Act::Sweep { limit }),
    ];
    proptest::collection::vec(act, 1..120)
}

/// A world, and what its callers were told.
pub(super) struct History {
    pub world: World,
    sessions: Vec<(SessionId, &'static str)>,
    /// The generations that were answered with a new successor.
    spent: BTreeMap<SessionId, Vec<u64>>,
}

impl History {
    pub fn new() -> Self {
        Self { world: World::new(), sessions: Vec::new(), spent: BTreeMap::new() }
    }

    fn recent(&self, back: usize) -> Option<(SessionId, &'static str)> {
        self.sessions.iter().rev().nth(back).copied()
    }

    pub fn play(&mut self, act: &Act) {
        match *act {
            Act::Open { client, subject } => {
                let id = self.world.open(CLIENTS[client], SUBJECTS[subject]).unwrap();
                self.sessions.push((id, CLIENTS[client]));
            }
            Act::Refresh { session, behind, key } => {
                let Some((id, client)) = self.recent(session) else { return };
                let spent = self.spent.entry(id).or_default();
                let generation = (spent.len() as u64).saturating_sub(behind);
                if self.world.refresh(client, id, generation, key) == Ok(Rotation::Advanced) {
                    spent.push(generation);
                }
            }
            Act::End { session } => {
                let Some((id, _)) = self.recent(session) else { return };
                let _ = self.world.end(admin(), id);
                assert!(self.world.check(id).is_err());
            }
            Act::EndSubject { subject } => drop(self.world.end_subject(admin(), SUBJECTS[subject]).unwrap()),
            Act::RevokeToken { client, token } => {
                let incarnation = Incarnation(self.world.state.clients.get(CLIENTS[client]).unwrap().incarnation);
                let id = TokenId::new(incarnation, [token; 16]).0.into();
                let command = RevokeToken { id, expires_at_ms: self.world.now.0 + ACCESS_TTL, ..Default::default() };
                self.world.run(self.world.client(CLIENTS[client]), Kind::RevokeToken(command)).unwrap();
            }
            Act::RecreateClient { client } => {
                self.world.delete_client(CLIENTS[client]).unwrap();
                self.world.add_client(CLIENTS[client], |client| client.refresh_grace_s = 5).unwrap();
            }
            Act::RevokeClient { client } => {
                let (id, seed) = (CLIENTS[client].into(), self.world.draw());
                self.world
                    .run(admin(), Kind::RevokeClient(RevokeClient { tenant: "default".into(), id, seed }))
                    .unwrap();
                let mut own = self.sessions.iter().filter(|(_, own)| *own == CLIENTS[client]);
                assert!(own.all(|(id, _)| self.world.check(*id).is_err()));
            }
            Act::EndTenantSessions => {
                self.world.end_tenant_sessions();
                assert!(self.sessions.iter().all(|(id, _)| self.world.check(*id).is_err()));
            }
            Act::Rotate => drop(self.world.rotate(admin(), 0)),
            Act::Leak { key } => {
                let Some(kid) = self.world.state.key_ring.keys().nth(key).map(|key| key.kid.clone()) else { return };
                let _ = self.world.leak(&kid);
            }
            Act::Wait { seconds } => self.world.wait(seconds * SECOND),
            Act::Sweep { limit } => drop(self.world.sweep(limit)),
        }
    }
}

fn replay(state: &mut State, log: &[(Vec<u8>, Timestamp)], first_index: u64) {
    for ((command, now), index) in log.iter().zip(first_index..) {
        state.apply(command, index, *now).unwrap();
    }
}

pub(super) fn config() -> ProptestConfig {
    ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(0x5eed),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// A snapshot taken at `cut`, and then the rest of the log, must give the world's state.
pub(super) fn assert_snapshot_matches_log(world: &World, cut: prop::sample::Index) {
    let cut = cut.index(world.log.len() + 1);
    let mut replayed = State::default();
    replay(&mut replayed, &world.log[..cut], 1);
    let mut loaded = reload(&replayed);
    assert_eq!(loaded, replayed);

    replay(&mut loaded, &world.log[cut..], cut as u64 + 1);
    assert_eq!(loaded, world.state);
    assert!(exported(&loaded) == exported(&world.state));
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn replaying_the_log_and_loading_a_snapshot_give_the_same_state(acts in acts(), cut: prop::sample::Index) {
        let mut history = History::new();
        acts.iter().for_each(|act| history.play(act));
        assert_snapshot_matches_log(&history.world, cut);
    }

    #[test]
    fn a_family_never_forks_and_a_dead_session_stays_dead(acts in acts()) {
        let mut history = History::new();
        let mut dead = BTreeSet::new();
        for act in &acts {
            history.play(act);
            for (id, _) in &history.sessions {
                if history.world.check(*id).is_err() {
                    dead.insert(*id);
                } else {
                    prop_assert!(!dead.contains(id), "{id} came back after {act:?}");
                }
            }
        }
        for spent in history.spent.values() {
            prop_assert!(spent.iter().copied().eq(0..spent.len() as u64), "{spent:?}");
        }
    }

    #[test]
    fn one_key_signs_one_is_next_and_no_other_has_a_private_half(acts in acts()) {
        let mut history = History::new();
        for act in &acts {
            history.play(act);
            let keys = || history.world.state.key_ring.keys();
            for state in [KeyState::Active, KeyState::Next] {
                prop_assert_eq!(keys().filter(|key| key.state() == state).count(), 1);
            }
            prop_assert!(keys().all(|key| key.rotated_out_at_ms.is_none() || key.sealed_private_key.is_empty()));
        }
    }

    #[test]
    fn an_audit_search_finds_what_a_scan_finds(acts in acts(), from in 0..4000u64, span in 0..4000u64, by in 0..4u8) {
        let mut history = History::new();
        let since = history.world.now.plus_ms(from * SECOND / 100);
        acts.iter().for_each(|act| history.play(act));
        let until = since.plus_ms(span * SECOND);
        let actor = (by & 1 == 1).then(|| "operator:admin".to_owned());
        let kind = (by & 2 == 2).then(|| "session.revoke".to_owned());

        let audit = &history.world.state.audit;
        let mut scanned: Vec<_> = audit.iter().filter(|event| (since.0..=until.0).contains(&event.at_ms)).collect();
        scanned.retain(|event| actor.iter().all(|a| *a == event.actor) && kind.iter().all(|k| *k == event.kind));
        scanned.reverse();
        let query = crate::AuditQuery { since: Some(since), until: Some(until), actor, kind, ..Default::default() };
        prop_assert_eq!(audit.search(query).collect::<Vec<_>>(), scanned);
    }

    #[test]
    fn everything_is_swept_in_the_end(acts in acts()) {
        let mut history = History::new();
        acts.iter().for_each(|act| history.play(act));
        history.world.wait(SESSION_TTL + ACCESS_TTL);
        history.world.sweep(u32::MAX);

        let state = &history.world.state;
        let mut empty = crate::sessions::Sessions::default();
        empty.opened = state.sessions.opened;
        prop_assert_eq!(&state.sessions, &empty);
        prop_assert!(state.revoked_tokens.is_empty());
    }
}
