//! A request changes the state at most once, however often and however late it is logged.

use std::sync::Arc;

use quorate_proto::storage::Request;

use super::fixture::{Disk, Journal, OWNER, apply, batch, entries, log_id, request};
use crate::applied_state::AppliedState;
use crate::{Error, Folder, RequestResult, Snapshots};

const DEADLINE_MS: u64 = 10_000;
/// The last moment at which the outcome is sure to be remembered.
const REMEMBERED_MS: u64 = DEADLINE_MS + 5_000;

#[test]
fn a_repeat_gets_the_first_outcome_and_changes_nothing() {
    let mut replica = AppliedState::default();
    let first = log(&mut replica, 0, &[ask(1), ask(1), ask(2)]);
    assert!(matches!(first[0], RequestResult::Applied(_)));
    assert_eq!(first[1], first[0]);
    assert_ne!(first[2], first[0]);

    for time_ms in [1, DEADLINE_MS, REMEMBERED_MS] {
        assert_eq!(log(&mut replica, time_ms, &[ask(1), ask(2)]), first[1..]);
    }
    assert_eq!(replica.machine.0.len(), 2);
}

#[test]
fn equal_sequence_numbers_from_two_processes_are_two_requests() {
    let (mut replica, mut other) = (AppliedState::default(), ask(1));
    other.id.as_mut().unwrap().origin += 1;
    log(&mut replica, 0, &[ask(1), other]);
    assert_eq!(replica.machine.0.len(), 2);
}

#[test]
fn a_request_past_its_deadline_is_expired_even_if_the_next_leaders_clock_is_behind() {
    let mut replica = AppliedState::default();
    assert!(matches!(log(&mut replica, DEADLINE_MS, &[ask(1)])[..], [RequestResult::Applied(_)]));
    assert_eq!(log(&mut replica, DEADLINE_MS + 1, &[ask(2)]), [RequestResult::Expired]);
    assert_eq!(log(&mut replica, 0, &[ask(2)]), [RequestResult::Expired]);
    assert_eq!(replica.machine.0.len(), 1);
}

#[test]
fn a_forgotten_request_is_neither_applied_again_nor_called_expired() {
    let mut replica = AppliedState::default();
    log(&mut replica, 0, &[ask(1)]);
    assert_eq!(log(&mut replica, REMEMBERED_MS + 1, &[ask(1)]), [RequestResult::Forgotten]);
    assert_eq!(replica.machine.0.len(), 1);
}

#[test]
fn old_outcomes_drain_a_bounded_number_at_a_time() {
    let mut replica = AppliedState::default();
    log(&mut replica, 0, &(0..1000).map(ask).collect::<Vec<_>>());
    let left = [(); 4].map(|()| {
        log(&mut replica, REMEMBERED_MS + 1, &[]);
        replica.outcomes.iter().count()
    });
    assert_eq!(left, [744, 488, 232, 0]);
}

#[test]
fn outcomes_and_log_time_survive_a_snapshot() {
    let disk = Disk::new();
    let open = || Snapshots::open::<Journal>(Arc::new(Folder::open(disk.path(), &OWNER).unwrap())).unwrap();
    let (snapshots, mut replica) = open();
    let first = log(&mut replica, 0, &[ask(1)]);
    log(&mut replica, DEADLINE_MS + 1, &[]);
    snapshots.build(replica.clone()).unwrap();
    drop(snapshots);

    let (_, mut loaded) = open();
    assert_eq!(log(&mut loaded, 0, &[ask(1), ask(2)]), [first[0].clone(), RequestResult::Expired]);
    assert_eq!(log(&mut loaded, REMEMBERED_MS + 1, &[ask(1)]), [RequestResult::Forgotten]);
    assert_eq!(loaded.machine.0, replica.machine.0);
}

#[tokio::test]
async fn a_command_that_cannot_be_decoded_stops_the_node_and_publishes_none_of_its_entry() {
    let disk = Disk::new();
    let (storage, mut machine) = disk.open();
    apply(&mut machine, entries(1, 0..2)).await.unwrap();
    let unknown = batch(log_id(1, 2), 5, vec![ask(8), request(9, DEADLINE_MS, Journal::UNKNOWN)]);
    assert!(apply(&mut machine, vec![unknown]).await.is_err());

    let cause = storage.alarm.cause().unwrap();
    assert!(matches!(&*cause, Error::Undecodable { what, .. } if what.contains("entry 2")), "{cause}");
    let local = machine.reader().local();
    assert_eq!((local.applied_index(), Journal::clone(&local).0.len()), (1, 2));
}

fn ask(sequence: u64) -> Request {
    request(sequence, DEADLINE_MS, b"a command")
}

fn log(replica: &mut AppliedState<Journal>, time_ms: u64, requests: &[Request]) -> Vec<RequestResult> {
    let index = replica.applied.map_or(0, |id| id.index) + 1;
    replica.apply(&batch(log_id(1, index), time_ms, requests.to_vec())).unwrap()
}
