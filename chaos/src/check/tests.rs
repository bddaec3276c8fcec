//! Small histories that the model must accept, and ones that it must not.

mod codes;
mod derived;
mod holders;
mod locks;
mod single_use;

use super::{Finding, check};
use crate::history::Answer::{
    Count, Done, Forked, Issued, Keys, NoSuchSession, NotRetired, Replay, Revoked, Rotated, Unavailable, Unexpected,
    UnknownKey, Valid,
};
use crate::history::Call::{Invalidate, Open, ReadJwks, Revoke, Rotate};
use crate::history::{Answer, Answerer, Call, Event, Session};
use crate::schedule::Consistency::{self, Lease, Quorum};

const A: Session = Session { subject: 0, slot: 0 };
const B: Session = Session { subject: 0, slot: 1 };
const VALIDATE: Call = Call::Validate { session: A, key: 0 };
const REVOKE_ALL: Call = Call::RevokeAll { subject: 0 };
const ROTATED: Answer = Rotated { active: 1, retired: 0 };

type Story = [(i64, i64, Call, Answer)];

fn refresh(generation: u32, retry: Option<u32>) -> Call {
    Call::Refresh { session: A, generation, retry }
}

/// Every story begins with session `A` open.
fn findings(story: &Story, consistency: Consistency) -> Vec<Finding> {
    let events = [(0, 1, Open(A), Issued(0))].into_iter().chain(story.iter().cloned());
    let event = |(called, returned, call, answer)| Event { by: Answerer::Node(0), called, returned, call, answer };
    check(&events.map(event).collect::<Vec<_>>(), consistency)
}

#[track_caller]
fn judge(story: &Story, legal: bool) {
    for consistency in [Lease, Quorum] {
        let found = findings(story, consistency);
        assert_eq!(found.is_empty(), legal, "{consistency:?}: {found:#?}");
        assert!(found.iter().all(|finding| matches!(finding, Finding::Violation(_))));
    }
}

#[track_caller]
fn in_turn(calls: &[(Call, Answer)], legal: bool) {
    let timed = calls.iter().cloned().zip(1..).map(|((call, answer), turn)| (turn * 10, turn * 10 + 5, call, answer));
    judge(&timed.collect::<Vec<_>>(), legal);
}

#[test]
fn a_token_is_valid_until_it_is_revoked_and_never_after() {
    in_turn(&[(VALIDATE, Valid), (Revoke(A), Done), (VALIDATE, Revoked), (Revoke(A), Done)], true);
    in_turn(&[(Revoke(A), Done), (VALIDATE, Valid)], false);
    in_turn(&[(REVOKE_ALL, Count(1)), (VALIDATE, Valid)], false);
    in_turn(&[(VALIDATE, Revoked)], false);
}

#[test]
fn during_a_revocation_the_verdict_changes_once() {
    let during = |first, second| [(10, 90, Revoke(A), Done), (20, 30, VALIDATE, first), (40, 50, VALIDATE, second)];
    judge(&during(Valid, Revoked), true);
    judge(&during(Revoked, Valid), false);
}

#[test]
fn one_wrong_verdict_among_many_is_found() {
    let mut calls = vec![(VALIDATE, Valid); 50];
    calls.push((Revoke(A), Unavailable));
    calls.extend(vec![(VALIDATE, Revoked); 50]);
    in_turn(&calls, true);
    for wrong in [25, 75] {
        let mut calls = calls.clone();
        calls[wrong].1 = if wrong < 50 { Revoked } else { Valid };
        in_turn(&calls, false);
    }
}

#[test]
fn an_unanswered_write_happens_later_or_never_but_not_earlier() {
    in_turn(&[(Revoke(A), Unavailable), (VALIDATE, Valid)], true);
    in_turn(&[(Revoke(A), Unavailable), (VALIDATE, Valid), (VALIDATE, Revoked)], true);
    in_turn(&[(VALIDATE, Revoked), (Revoke(A), Unavailable)], false);
    in_turn(&[(refresh(0, None), Unavailable), (refresh(0, None), Replay)], true);
    in_turn(&[(refresh(0, None), Unavailable), (refresh(0, None), Issued(0)), (VALIDATE, Revoked)], true);
    in_turn(&[(refresh(0, None), Unavailable), (VALIDATE, Revoked)], false);
}

#[test]
fn a_generation_has_one_successor() {
    in_turn(&[(refresh(0, None), Issued(0)), (refresh(0, None), Replay), (refresh(1, None), Revoked)], true);
    in_turn(&[(refresh(0, None), Issued(0)), (refresh(0, None), Replay), (VALIDATE, Valid)], false);
    in_turn(&[(refresh(0, None), Replay)], false);
    judge(&[(10, 20, refresh(0, None), Issued(0)), (10, 20, refresh(0, None), Issued(0))], false);
}

#[test]
fn only_the_same_idempotency_key_repeats_a_refresh() {
    let again = |retry, answer| [(refresh(0, Some(1)), Issued(0)), (refresh(0, Some(retry)), answer)];
    in_turn(&again(1, Issued(0)), true);
    in_turn(&again(1, Replay), false);
    in_turn(&again(1, Forked), false);
    in_turn(&again(2, Issued(0)), false);
}

#[test]
fn an_acknowledged_write_is_never_lost() {
    in_turn(&[(refresh(0, None), NoSuchSession)], false);
    in_turn(&[(refresh(0, None), Issued(0)), (refresh(1, None), Replay)], false);
}

#[test]
fn the_count_is_of_the_sessions_that_were_live() {
    for (opened, count, legal) in
        [(Issued(0), 2, true), (Issued(0), 1, false), (Unavailable, 1, true), (Unavailable, 2, true)]
    {
        in_turn(&[(Open(B), opened), (REVOKE_ALL, Count(count))], legal);
    }
    in_turn(&[(REVOKE_ALL, Count(0))], false);
}

#[test]
fn only_under_leases_may_a_new_session_overtake_a_pending_revocation() {
    let story = [(10, 90, REVOKE_ALL, Count(1)), (20, 30, Open(B), Issued(0)), (40, 50, VALIDATE, Valid)];
    assert!(findings(&story, Lease).is_empty());
    assert!(!findings(&story, Quorum).is_empty());
}

#[test]
fn only_the_active_key_signs() {
    in_turn(&[(Rotate, ROTATED), (Open(B), Issued(1)), (VALIDATE, Valid)], true);
    in_turn(&[(Rotate, ROTATED), (Open(B), Issued(0))], false);
    in_turn(&[(Open(B), Issued(1))], false);
    in_turn(&[(Rotate, ROTATED), (Rotate, Rotated { active: 2, retired: 0 })], false);
    in_turn(&[(Rotate, Unavailable), (Open(B), Issued(1))], true);
    in_turn(&[(Rotate, Unavailable), (Open(B), Issued(1)), (refresh(0, None), Issued(0))], false);
}

#[test]
fn an_invalidated_key_is_gone_everywhere() {
    let after = |call, answer| [(Rotate, ROTATED), (Invalidate(0), Done), (call, answer)];
    in_turn(&after(VALIDATE, UnknownKey), true);
    in_turn(&after(VALIDATE, Valid), false);
    in_turn(&after(ReadJwks, Keys(vec![1, 2])), true);
    in_turn(&after(ReadJwks, Keys(vec![0, 1, 2])), false);
    in_turn(&after(Invalidate(0), NotRetired), true);
    in_turn(&[(VALIDATE, UnknownKey)], false);
    in_turn(&[(Invalidate(0), Done)], false);
}

#[test]
fn a_published_key_stays_published() {
    in_turn(&[(ReadJwks, Keys(vec![0, 1])), (Rotate, ROTATED), (ReadJwks, Keys(vec![0, 1, 2]))], true);
    in_turn(&[(ReadJwks, Keys(vec![0, 1])), (ReadJwks, Keys(vec![0]))], false);
}

#[test]
fn an_internal_error_is_a_finding() {
    let found = findings(&[(10, 20, VALIDATE, Unexpected("500".into()))], Lease);
    assert!(matches!(found[..], [Finding::Unexpected(_)]));
}

#[test]
fn a_counterexample_points_at_the_answer_that_does_not_fit() {
    let found = findings(&[(10, 20, Revoke(A), Done), (30, 40, VALIDATE, Valid)], Quorum);
    let [Finding::Violation(example)] = &found[..] else { panic!("{found:?}") };
    assert_eq!(example.events[example.stuck_at].answer, Valid);
}
