//! Histories of one device code, and of one assertion.

use super::{in_turn, judge};
use crate::history::Answer::{Done, Expired, Issued, Pending, Replay, Revoked, Unavailable, Valid};
use crate::history::{Call, Session};

const OPENED: Session = Session { subject: 1, slot: 0 };
const APPROVE: Call = Call::ApproveDevice(OPENED);
const POLL: Call = Call::Poll(OPENED);
const VALIDATE: Call = Call::Validate { session: OPENED, key: 0 };
const ASSERT: Call = Call::Assert { subject: 2 };

#[test]
fn a_device_waits_until_it_is_approved_and_no_longer() {
    in_turn(&[(POLL, Pending), (APPROVE, Done), (POLL, Issued(0))], true);
    in_turn(&[(APPROVE, Unavailable), (POLL, Pending), (POLL, Issued(0))], true);
    in_turn(&[(POLL, Issued(0)), (APPROVE, Done)], false);
    in_turn(&[(APPROVE, Done), (POLL, Pending)], false);
    in_turn(&[(APPROVE, Unavailable), (POLL, Issued(0)), (POLL, Pending)], false);
}

#[test]
fn each_succeeds_once_however_it_is_retried() {
    for spend in [POLL, ASSERT] {
        let answered = |answers: &[_], legal| {
            let spends = answers.iter().cloned().map(|answer| (spend, answer));
            in_turn(&[(APPROVE, Done)].into_iter().chain(spends).collect::<Vec<_>>(), legal);
        };
        answered(&[Issued(0), Replay, Replay], true);
        answered(&[Issued(0), Issued(0)], false);
        answered(&[Issued(0), Replay, Issued(0)], false);
        answered(&[Replay], false);
        for unknown in [Unavailable, Expired] {
            answered(&[unknown.clone(), Replay], true);
            answered(&[unknown.clone(), Issued(0)], true);
            answered(&[unknown.clone(), Replay, Issued(0)], false);
            answered(&[Issued(0), unknown, Issued(0)], false);
        }
    }
}

#[test]
fn of_two_at_once_exactly_one_succeeds() {
    for spend in [POLL, ASSERT] {
        let race = |one, other| [(2, 3, APPROVE, Done), (10, 20, spend, one), (11, 19, spend, other)];
        judge(&race(Replay, Issued(0)), true);
        judge(&race(Issued(0), Issued(0)), false);
        judge(&race(Replay, Replay), false);
    }
}

#[test]
fn a_second_poll_neither_ends_the_session_nor_opens_it_again() {
    let after = |call, answer, last| [(APPROVE, Done), (POLL, Issued(0)), (call, answer), last];
    in_turn(&after(POLL, Replay, (VALIDATE, Valid)), true);
    in_turn(&after(POLL, Replay, (VALIDATE, Revoked)), false);
    in_turn(&after(Call::Revoke(OPENED), Done, (POLL, Replay)), true);
    in_turn(&after(Call::Revoke(OPENED), Done, (POLL, Issued(0))), false);
}
