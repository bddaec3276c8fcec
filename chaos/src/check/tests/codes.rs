//! Histories of one authorization code.

use super::{in_turn, judge};
use crate::history::Answer::{Done, Expired, Issued, Replay, Revoked, Unavailable, Valid};
use crate::history::{Call, Session};

const OPENED: Session = Session { subject: 1, slot: 0 };
const SPEND: Call = Call::Spend(OPENED);
const VALIDATE: Call = Call::Validate { session: OPENED, key: 0 };
const REFRESH: Call = Call::Refresh { session: OPENED, generation: 0, retry: None };

#[test]
fn a_code_is_spent_once() {
    in_turn(&[(SPEND, Issued(0)), (SPEND, Replay), (SPEND, Replay)], true);
    in_turn(&[(SPEND, Issued(0)), (SPEND, Issued(0))], false);
    in_turn(&[(SPEND, Issued(0)), (SPEND, Replay), (SPEND, Issued(0))], false);
    in_turn(&[(SPEND, Issued(0)), (Call::Revoke(OPENED), Done), (SPEND, Issued(0))], false);
    in_turn(&[(SPEND, Replay)], false);
}

#[test]
fn of_two_spends_at_once_exactly_one_succeeds() {
    let race = |one, other| [(10, 20, SPEND, one), (11, 19, SPEND, other)];
    judge(&race(Replay, Issued(0)), true);
    judge(&race(Issued(0), Issued(0)), false);
    judge(&race(Replay, Replay), false);
}

#[test]
fn a_second_spend_ends_the_session_that_the_first_opened() {
    let after = |call, answer| [(SPEND, Issued(0)), (VALIDATE, Valid), (SPEND, Replay), (call, answer)];
    in_turn(&after(VALIDATE, Revoked), true);
    in_turn(&after(VALIDATE, Valid), false);
    in_turn(&after(REFRESH, Revoked), true);
    in_turn(&after(REFRESH, Issued(0)), false);
    in_turn(&[(SPEND, Issued(0)), (VALIDATE, Revoked)], false);
}

#[test]
fn a_spend_that_is_unanswered_or_too_late_may_count_or_not_but_excuses_no_second_success() {
    for unknown in [Unavailable, Expired] {
        in_turn(&[(SPEND, unknown.clone()), (SPEND, Replay)], true);
        in_turn(&[(SPEND, unknown.clone()), (SPEND, Issued(0)), (VALIDATE, Valid), (VALIDATE, Revoked)], true);
        in_turn(&[(SPEND, Issued(0)), (SPEND, unknown.clone()), (VALIDATE, Valid)], true);
        in_turn(&[(SPEND, Issued(0)), (SPEND, unknown), (SPEND, Issued(0))], false);
    }
}
