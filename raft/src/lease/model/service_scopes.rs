//! The searches in which a service holds a lease from a member. Each begins with that member under a lease of its own.

use super::scope::{LONG_MS, Mistake, SHORT_MS, Scope, ServiceScope};
use super::{BASE as NODES, assert_caught, assert_sound, assert_unsound};

const SERVICE: ServiceScope = ServiceScope {
    longest_ms: SHORT_MS,
    generation_ms: 100 * LONG_MS,
    ticks_ms: &[90],
    renewals: 1,
    answers: 1,
    releases: 0,
    requests: 0,
    recalls: false,
    hangs_up: false,
};
/// Its leases end with the node's own.
const GREEDY: ServiceScope = ServiceScope { longest_ms: LONG_MS, ..SERVICE };

const BASE: Scope = Scope { holder_ticks_ms: &[100], requests: 0, service: Some(SERVICE), ..NODES };

const RENEWAL: Scope = Scope {
    name: "service renewal",
    writes: 2,
    ticks: 1,
    service: Some(ServiceScope { renewals: 2, ..SERVICE }),
    ..BASE
};
const NODE_RENEWAL: Scope = Scope { name: "node renewal", requests: 1, service: Some(GREEDY), ..BASE };
const DRIFT: Scope = Scope {
    name: "service drift",
    holder_ticks_ms: &[90, 100],
    service: Some(ServiceScope { ticks_ms: &[90, 100], ..SERVICE }),
    ..BASE
};
const HANG_UP: Scope = Scope {
    name: "hang-up and release",
    service: Some(ServiceScope { hangs_up: true, releases: 1, renewals: 2, ..SERVICE }),
    ..BASE
};
const THREADS: Scope =
    Scope { name: "threads", service: Some(ServiceScope { requests: 1, renewals: 2, ..SERVICE }), ..BASE };
const GENERATIONS: Scope = Scope {
    name: "generations",
    duration_ms: 2 * LONG_MS,
    service: Some(ServiceScope { generation_ms: SHORT_MS, answers: 3, ..SERVICE }),
    ..BASE
};
const RESTART: Scope = Scope { name: "node restart", restarts: 1, requests: 1, ..BASE };
const STOP: Scope = Scope {
    name: "node stop",
    releases: 1,
    service: Some(ServiceScope { recalls: true, answers: 2, ..SERVICE }),
    ..BASE
};
const ELECTION: Scope = Scope { name: "election with a service", elections: 1, service: Some(GREEDY), ..BASE };
const SHORTER: Scope = Scope {
    name: "shorter with a service",
    changes_ms: &[SHORT_MS],
    service: Some(ServiceScope { renewals: 0, ..GREEDY }),
    ..ELECTION
};
const OFF: Scope = Scope { name: "off with a service", changes_ms: &[0], ..SHORTER };
const LONGER: Scope = Scope {
    name: "longer with a service",
    duration_ms: SHORT_MS,
    changes_ms: &[LONG_MS],
    requests: 1,
    ticks: 1,
    service: Some(GREEDY),
    ..BASE
};

#[test]
fn a_service_misses_no_stable_write_however_it_behaves() {
    [RENEWAL, DRIFT, HANG_UP, THREADS, GENERATIONS].into_iter().for_each(assert_sound);
}

#[test]
fn a_service_misses_no_stable_write_when_its_node_renews_restarts_or_stops() {
    [NODE_RENEWAL, RESTART, STOP].into_iter().for_each(assert_sound);
}

#[test]
fn a_service_misses_no_stable_write_across_changes_of_leader_and_of_duration() {
    [ELECTION, SHORTER, OFF, LONGER].into_iter().for_each(assert_sound);
}

#[test]
fn a_node_must_wait_for_its_holders() {
    assert_caught(DRIFT, Mistake::NodeDoesNotWait);
}

#[test]
fn a_node_that_has_restarted_must_wait() {
    assert_caught(RESTART, Mistake::RestartedNodeDoesNotWait);
}

#[test]
fn a_service_lease_must_lie_inside_the_nodes() {
    assert_caught(ELECTION, Mistake::LeaseOutlastsTheNodes);
}

#[test]
fn a_lease_must_go_out_behind_every_forget() {
    assert_caught(DRIFT, Mistake::LeaseOvertakesAForget);
}

#[test]
fn an_answer_that_a_write_overtook_must_not_be_keepable() {
    assert_caught(DRIFT, Mistake::NodeIgnoresWritesDuringARead);
}

#[test]
fn a_closed_connection_must_not_count_as_a_release() {
    assert_caught(HANG_UP, Mistake::CloseIsARelease);
}

#[test]
fn a_node_must_not_give_back_a_lease_that_its_services_still_use() {
    assert_caught(STOP, Mistake::NodeGivesBackAtOnce);
}

/// A holder that has forgotten everything still has its lease, and can ask again.
#[test]
fn at_a_change_of_duration_it_is_not_enough_that_holders_forget() {
    assert_caught(SHORTER, Mistake::NewDurationOnlyForgets);
}

#[test]
fn a_service_must_count_from_its_request_and_give_up_an_eighth() {
    assert_caught(DRIFT, Mistake::ServiceCountsFromTheReply);
    assert_caught(DRIFT, Mistake::ServiceKeepsTheEighth);
}

#[test]
fn a_service_must_not_take_a_lease_that_crossed_its_release() {
    assert_caught(HANG_UP, Mistake::ServiceAcceptsAfterItsRelease);
}

/// Otherwise an answer from before a `forget` could be paired with a lease from after it.
#[test]
fn a_service_with_threads_must_read_its_lease_before_the_answer() {
    assert_caught(THREADS, Mistake::ServiceReadsItsLeaseAfterTheAnswer);
}

#[test]
fn a_service_whose_clock_is_slow_by_more_than_an_eighth_breaks_its_lease() {
    let slow = |name, ticks_ms| Scope { name, service: Some(ServiceScope { ticks_ms, ..SERVICE }), ..BASE };
    assert_sound(slow("a service 12% slow", &[88]));
    assert_unsound(slow("a service 14% slow", &[86]));
}
