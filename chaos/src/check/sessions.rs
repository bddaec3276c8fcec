//! The model of one subject: each of its sessions is absent, then live at some generation, then ended.
//!
//! A user is a subject that can be locked. A code is a subject of its own, with the one session that it opens. So is a
//! device code, an assertion, and an API key, which is a session with no refresh.
//!
//! A session has one line of delegated tokens. Each is valid while the session is live and no link up to its own has
//! been revoked.

use std::collections::BTreeMap;

use porcupine_rs::Model;

use super::{Steps, thin};
use crate::history::{Answer, Call, Chain, Event, Key, Micros};
use crate::schedule::Consistency;

pub const MAX_SESSIONS: usize = 4;

#[derive(Clone)]
pub struct Subject;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct State {
    families: [Family; MAX_SESSIONS],
    /// For each, the least depth at which a delegated token has been revoked.
    cuts: [u8; MAX_SESSIONS],
    locked: bool,
    /// Of a device.
    approved: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Family {
    Absent,
    Live { generation: u32, retry: Option<u32> },
    Ended,
}

/// An outcome of `None` was not seen, and may have been any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Open(u8),
    Refresh {
        slot: u8,
        generation: u32,
        retry: Option<u32>,
        outcome: Option<Spent>,
    },
    Revoke(u8),
    RevokeAll {
        count: Option<u32>,
    },
    SpendCode {
        slot: u8,
        first: Option<bool>,
    },
    Approve,
    /// A device was told to go on waiting.
    Wait,
    /// Unlike a code's, a second use of these two ends nothing.
    SpendDeviceCode {
        first: Option<bool>,
    },
    SpendAssertion {
        first: Option<bool>,
    },
    RevokeLink {
        slot: u8,
        depth: u8,
    },
    SignIn {
        slot: u8,
        acknowledged: bool,
    },
    /// A sign-in that was refused for the lock.
    TurnedAway,
    SetLock {
        locked: bool,
        changed: Option<bool>,
    },
    Verdict {
        slot: u8,
        depth: u8,
        valid: bool,
    },
    /// Clients name only sessions that were acknowledged, so none can be missing, and none may fork.
    Impossible(u8),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Spent {
    Successor,
    Replay,
    AlreadyEnded,
}

impl Model for Subject {
    type State = State;
    type Op = Step;
    type Metadata = ();

    fn init() -> State {
        State {
            families: [Family::Absent; MAX_SESSIONS],
            cuts: [u8::MAX; MAX_SESSIONS],
            locked: false,
            approved: false,
        }
    }

    fn step(before: &State, step: &Step) -> (bool, State) {
        let State { mut families, mut cuts, mut locked, mut approved } = *before;
        let legal = match *step {
            Step::Open(slot) => {
                families[usize::from(slot)] = Family::NEW;
                true
            }
            Step::Refresh { slot, generation, retry, outcome } => {
                let due = families[usize::from(slot)].spend(generation, retry);
                due.is_some() && (outcome.is_none() || outcome == due)
            }
            Step::Revoke(slot) => std::mem::replace(&mut families[usize::from(slot)], Family::Ended) != Family::Absent,
            Step::RevokeAll { count } => {
                let ended = end_all(&mut families);
                count.is_none_or(|count| count == ended)
            }
            Step::SpendCode { slot, first } => {
                let unspent = families[usize::from(slot)] == Family::Absent;
                families[usize::from(slot)] = if unspent { Family::NEW } else { Family::Ended };
                first.is_none_or(|first| first == unspent)
            }
            Step::Approve => {
                approved = true;
                true
            }
            Step::Wait => !approved,
            Step::SpendDeviceCode { first } if !approved => first.is_none(),
            Step::SpendDeviceCode { first } | Step::SpendAssertion { first } => {
                let unspent = families[0] == Family::Absent;
                if unspent {
                    families[0] = Family::NEW;
                }
                first.is_none_or(|first| first == unspent)
            }
            Step::RevokeLink { slot, depth } => {
                cuts[usize::from(slot)] = cuts[usize::from(slot)].min(depth);
                true
            }
            Step::SignIn { acknowledged, .. } if locked => !acknowledged,
            Step::SignIn { slot, .. } => {
                families[usize::from(slot)] = Family::NEW;
                true
            }
            Step::TurnedAway => locked,
            Step::SetLock { locked: wanted, changed } => {
                locked = wanted;
                if locked {
                    end_all(&mut families);
                }
                changed.is_none_or(|changed| changed == (before.locked != wanted))
            }
            Step::Verdict { slot, depth, valid } => match families[usize::from(slot)] {
                Family::Absent => false,
                Family::Live { .. } => valid == (depth < cuts[usize::from(slot)]),
                Family::Ended => !valid,
            },
            Step::Impossible(_) => false,
        };
        (legal, State { families, cuts, locked, approved })
    }
}

/// Counts those that were live.
fn end_all(families: &mut [Family]) -> u32 {
    let live = families.iter_mut().filter(|family| matches!(family, Family::Live { .. }));
    live.fold(0, |ended, family| {
        *family = Family::Ended;
        ended + 1
    })
}

impl Family {
    const NEW: Self = Self::Live { generation: 0, retry: None };

    fn spend(&mut self, presented: u32, key: Option<u32>) -> Option<Spent> {
        match *self {
            Self::Absent => None,
            Self::Ended => Some(Spent::AlreadyEnded),
            Self::Live { generation, .. } if presented == generation => {
                *self = Self::Live { generation: generation + 1, retry: key };
                Some(Spent::Successor)
            }
            Self::Live { generation, retry } if presented + 1 == generation && key.is_some() && key == retry => {
                Some(Spent::Successor)
            }
            Self::Live { .. } => {
                *self = Self::Ended;
                Some(Spent::Replay)
            }
        }
    }
}

/// Under `quorum`, a subject is one part.
///
/// Under leases, opening a session does not wait for an earlier "revoke all" to be stable. So a holder may still accept
/// an old session after a new one, which that revocation spares, has been returned. No guarantee forbids that, but no
/// single order has it. A subject's writes are then one part, and each session with its verdicts is another.
pub fn split(history: &[Event], consistency: Consistency) -> Vec<(String, Steps<'_, Step>)> {
    let mut subjects = BTreeMap::<u32, Steps<'_, Step>>::new();
    let invalidations = Invalidations::of(history);
    for event in history.iter().filter(|event| !invalidations.may_explain(event)) {
        if let Some((subject, step)) = meaning(event) {
            subjects.entry(subject).or_default().push((step, event));
        }
    }
    let is_verdict = |step| matches!(step, Step::Verdict { .. });
    let mut parts = Vec::new();
    for (subject, steps) in subjects {
        let mut steps = thin(steps, is_verdict);
        if consistency == Consistency::Lease {
            for slot in 0..MAX_SESSIONS as u8 {
                let own: Vec<_> =
                    steps.iter().filter_map(|(step, event)| Some((step.seen_by(slot)?, *event))).collect();
                if own.iter().any(|(step, _)| is_verdict(*step)) {
                    parts.push((format!("session s{subject}/{slot}"), own));
                }
            }
            steps.retain(|(step, _)| !is_verdict(*step));
        }
        parts.push((format!("subject s{subject}"), steps));
    }
    parts
}

/// When each key was first at risk of being invalidated.
struct Invalidations(BTreeMap<Key, Micros>);

impl Invalidations {
    fn of(history: &[Event]) -> Self {
        let mut first = BTreeMap::new();
        for event in history.iter().filter(|event| event.answer != Answer::NotRetired) {
            if let Call::Invalidate(key) = event.call {
                let called = first.entry(key).or_insert(event.called);
                *called = event.called.min(*called);
            }
        }
        Self(first)
    }

    /// A token is also called revoked once an earlier link's key is gone, which says nothing of its session.
    fn may_explain(&self, event: &Event) -> bool {
        let at_risk = |key| self.0.get(&key).is_some_and(|called| *called <= event.returned);
        match (event.call, &event.answer) {
            (Call::ValidateDerived(chain), Answer::Revoked) => chain.earlier_keys().any(at_risk),
            (Call::Delegate(parent), Answer::Revoked) => parent.keys().any(at_risk),
            _ => false,
        }
    }
}

impl Step {
    fn seen_by(self, session: u8) -> Option<Self> {
        match self {
            Self::RevokeAll { .. } => Some(Self::RevokeAll { count: None }),
            Self::TurnedAway
            | Self::SetLock { .. }
            | Self::Approve
            | Self::Wait
            | Self::SpendDeviceCode { .. }
            | Self::SpendAssertion { .. } => Some(self),
            Self::Open(slot)
            | Self::SpendCode { slot, .. }
            | Self::SignIn { slot, .. }
            | Self::Refresh { slot, .. }
            | Self::Revoke(slot)
            | Self::RevokeLink { slot, .. }
            | Self::Verdict { slot, .. }
            | Self::Impossible(slot) => (slot == session).then_some(self),
        }
    }
}

fn meaning(event: &Event) -> Option<(u32, Step)> {
    let first = event.answer.is_definite().then_some(matches!(event.answer, Answer::Issued(_)));
    let verdict =
        |Chain { session, depth, .. }, valid| (session.subject, Step::Verdict { slot: session.slot, depth, valid });
    Some(match (event.call, &event.answer) {
        (Call::Refresh { session, .. } | Call::Revoke(session), Answer::NoSuchSession | Answer::Forked) => {
            (session.subject, Step::Impossible(session.slot))
        }
        (Call::Open(session) | Call::CreateApiKey(session), _) => (session.subject, Step::Open(session.slot)),
        (Call::Refresh { session, generation, retry }, answer) => {
            let outcome = match answer {
                Answer::Issued(_) => Some(Spent::Successor),
                Answer::Replay => Some(Spent::Replay),
                Answer::Revoked => Some(Spent::AlreadyEnded),
                _ => None,
            };
            (session.subject, Step::Refresh { slot: session.slot, generation, retry, outcome })
        }
        (Call::RevokeApiKey(session), Answer::Revoked) => verdict(Chain::of_api_key(session), false),
        (Call::RevokeDelegated(Chain { session, depth, .. }), _) => {
            (session.subject, Step::RevokeLink { slot: session.slot, depth })
        }
        (Call::Revoke(session) | Call::RevokeApiKey(session), _) => (session.subject, Step::Revoke(session.slot)),
        (Call::RevokeAll { subject }, Answer::Count(count)) => (subject, Step::RevokeAll { count: Some(*count) }),
        (Call::RevokeAll { subject }, _) => (subject, Step::RevokeAll { count: None }),
        (Call::Spend(session), _) => (session.subject, Step::SpendCode { slot: session.slot, first }),
        (Call::ApproveDevice(session), _) => (session.subject, Step::Approve),
        (Call::Poll(session), Answer::Pending) => (session.subject, Step::Wait),
        (Call::Poll(session), _) => (session.subject, Step::SpendDeviceCode { first }),
        (Call::Assert { subject }, _) => (subject, Step::SpendAssertion { first }),
        (Call::SignIn(session), Answer::Locked) => (session.subject, Step::TurnedAway),
        (Call::SignIn(session), answer) => {
            (session.subject, Step::SignIn { slot: session.slot, acknowledged: answer.is_definite() })
        }
        (call @ (Call::Lock { subject } | Call::Unlock { subject }), answer) => {
            let changed = answer.is_definite().then_some(*answer == Answer::Done);
            (subject, Step::SetLock { locked: matches!(call, Call::Lock { .. }), changed })
        }
        (Call::ValidateDerived(chain) | Call::Delegate(chain), Answer::UnknownKey) if chain.own_key().is_none() => {
            (chain.session.subject, Step::Impossible(chain.session.slot))
        }
        // Only a valid token can be delegated.
        (Call::Delegate(parent), Answer::Issued(_)) => verdict(parent, true),
        (Call::Delegate(parent), Answer::Revoked) => verdict(parent, false),
        (call, answer @ (Answer::Valid | Answer::Revoked)) => verdict(call.validated()?, *answer == Answer::Valid),
        _ => return None,
    })
}
