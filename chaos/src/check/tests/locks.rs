//! Histories of one user, who is locked and unlocked.

use super::{in_turn, judge};
use crate::history::Answer::{AlreadySo, Done, Issued, Locked, Revoked, Unavailable, Valid};
use crate::history::Call::SignIn;
use crate::history::{Call, Session};

const FIRST: Session = Session { subject: 1, slot: 0 };
const SECOND: Session = Session { subject: 1, slot: 1 };
const LOCK: Call = Call::Lock { subject: 1 };
const UNLOCK: Call = Call::Unlock { subject: 1 };
const VALIDATE: Call = Call::Validate { session: FIRST, key: 0 };
const REFRESH: Call = Call::Refresh { session: FIRST, generation: 0, retry: None };

#[test]
fn no_session_outlives_a_lock_or_returns_after_the_unlock() {
    for (call, answer, legal) in
        [(VALIDATE, Revoked, true), (VALIDATE, Valid, false), (REFRESH, Revoked, true), (REFRESH, Issued(0), false)]
    {
        in_turn(&[(SignIn(FIRST), Issued(0)), (LOCK, Done), (call, answer.clone())], legal);
        in_turn(&[(SignIn(FIRST), Issued(0)), (LOCK, Done), (UNLOCK, Done), (call, answer)], legal);
    }
}

#[test]
fn a_sign_in_is_refused_from_the_lock_to_the_unlock_and_only_then() {
    in_turn(
        &[(LOCK, Done), (SignIn(SECOND), Locked), (UNLOCK, Done), (SignIn(FIRST), Issued(0)), (VALIDATE, Valid)],
        true,
    );
    in_turn(&[(LOCK, Done), (SignIn(FIRST), Issued(0))], false);
    in_turn(&[(LOCK, Done), (UNLOCK, Done), (SignIn(FIRST), Locked)], false);
    in_turn(&[(SignIn(FIRST), Locked)], false);
}

#[test]
fn a_sign_in_that_races_a_lock_is_refused_or_ended() {
    let race = |verdict| [(10, 50, SignIn(FIRST), Issued(0)), (20, 30, LOCK, Done), (60, 70, VALIDATE, verdict)];
    judge(&race(Revoked), true);
    judge(&race(Valid), false);
    judge(&[(10, 50, SignIn(FIRST), Locked), (20, 30, LOCK, Done)], true);
}

#[test]
fn once_any_answer_shows_a_lock_no_session_is_valid() {
    for (call, answer) in [(SignIn(SECOND), Locked), (LOCK, AlreadySo), (UNLOCK, Done)] {
        let before = [(SignIn(FIRST), Issued(0)), (LOCK, Unavailable), (VALIDATE, Valid), (call, answer)];
        in_turn(&[&before[..], &[(VALIDATE, Revoked)]].concat(), true);
        in_turn(&[&before[..], &[(VALIDATE, Valid)]].concat(), false);
    }
}

#[test]
fn an_acknowledged_lock_or_unlock_is_never_lost() {
    in_turn(&[(UNLOCK, AlreadySo), (LOCK, Done), (LOCK, AlreadySo), (UNLOCK, Done)], true);
    in_turn(&[(LOCK, Done), (LOCK, Done)], false);
    in_turn(&[(LOCK, Done), (UNLOCK, AlreadySo)], false);
    in_turn(&[(LOCK, Done), (UNLOCK, Done), (LOCK, AlreadySo)], false);
}

#[test]
fn an_unanswered_call_on_a_user_happens_later_or_never() {
    in_turn(&[(LOCK, Unavailable), (SignIn(FIRST), Issued(0)), (SignIn(SECOND), Locked)], true);
    in_turn(&[(LOCK, Done), (UNLOCK, Unavailable), (SignIn(SECOND), Locked), (SignIn(FIRST), Issued(0))], true);
    in_turn(&[(LOCK, Done), (SignIn(FIRST), Unavailable)], true);
    in_turn(&[(LOCK, Unavailable), (SignIn(SECOND), Locked), (SignIn(FIRST), Issued(0))], false);
}
