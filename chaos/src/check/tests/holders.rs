//! A holder's answers are held to a node's rules, except that it may share an earlier refusal.

use super::*;
use crate::history::{Library, Memory};

/// Whether a holder may give `last` once the calls have returned, one after another.
fn may_answer(calls: &[(Call, Answer)], last: Answer) -> bool {
    may_answer_to(calls, VALIDATE, last)
}

pub(super) fn may_answer_to(calls: &[(Call, Answer)], asked: Call, last: Answer) -> bool {
    let at_node = [(Open(A), Issued(0))].into_iter().chain(calls.iter().cloned()).map(|it| (Answerer::Node(0), it));
    let events = at_node.chain([(Answerer::Holder(Library::Rust, Memory::Unused), (asked, last))]).zip(0_i64..);
    let event = |((by, (call, answer)), turn)| Event { by, called: turn * 10, returned: turn * 10 + 5, call, answer };
    check(&events.map(event).collect::<Vec<_>>(), Lease).is_empty()
}

#[test]
fn a_holder_accepts_nothing_that_anyone_knows_to_have_ended() {
    assert!(may_answer(&[], Valid));
    assert!(!may_answer(&[(Revoke(A), Done)], Valid));
    assert!(!may_answer(&[(Revoke(A), Unavailable), (VALIDATE, Revoked)], Valid));
    assert!(!may_answer(&[(Rotate, ROTATED), (Invalidate(0), Done)], Valid));
}

#[test]
fn a_holder_refuses_nothing_that_is_live() {
    assert!(!may_answer(&[], Revoked));
    assert!(!may_answer(&[(Rotate, ROTATED)], UnknownKey));
    assert!(!may_answer(&[(Rotate, ROTATED), (Invalidate(0), Done)], Revoked));
}

#[test]
fn only_a_holder_may_repeat_a_refusal_from_before_the_key_was_invalidated() {
    let calls = [(Revoke(A), Done), (Rotate, ROTATED), (Invalidate(0), Done), (VALIDATE, Revoked)];
    assert!(may_answer(&calls[..3], Revoked));
    in_turn(&calls, false);
}
