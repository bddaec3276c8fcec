//! An exhaustive check of [`protocol`](super::protocol) and of the [ledger](super::services::ledger) of service leases,
//! in scopes small enough to search to the end.
//!
//! [`world`] runs the real rules over an abstract Raft with its [`voters`], and [`service`] adds a user's process to it.
//! [`claims`] says what must hold and what must be reachable, and [`scope`] bounds a search. Each mistake must be caught
//! in a scope that passes without it. `--nocapture` prints the number of states, and each counterexample.

mod claims;
mod scope;
mod service;
mod service_scopes;
mod voters;
mod world;

use stateright::{Checker, HasDiscoveries, Model};

use self::scope::{LONG_MS, Mistake, SHORT_MS, Scope};

const BASE: Scope = Scope {
    name: "",
    holders: 1,
    duration_ms: LONG_MS,
    changes_ms: &[],
    holder_ticks_ms: &[90],
    ticks: 2,
    requests: 1,
    writes: 1,
    elections: 0,
    voters: 1,
    voter_changes: 0,
    restarts: 0,
    releases: 0,
    removals: false,
    service: None,
    mistake: None,
};

const RENEWAL: Scope = Scope { name: "renewal", requests: 2, writes: 2, ticks: 3, ..BASE };
const DRIFT: Scope = Scope { name: "drift", holder_ticks_ms: &[90, 100, 110], ticks: 4, removals: true, ..BASE };
const TWO_HOLDERS: Scope = Scope { name: "two holders", holders: 2, requests: 2, ..BASE };
const RESTART: Scope = Scope { name: "restart", requests: 2, restarts: 1, ..BASE };
const RELEASE: Scope = Scope { name: "release", requests: 2, releases: 1, ..BASE };
const ELECTION: Scope = Scope { name: "election", elections: 1, ticks: 3, ..BASE };
const TWO_ELECTIONS: Scope = Scope { name: "two elections", elections: 2, writes: 0, ..BASE };
const RENEWAL_ELSEWHERE: Scope = Scope { name: "renewal elsewhere", elections: 1, requests: 2, writes: 0, ..BASE };
const THREE_VOTERS: Scope = Scope { name: "three voters", voters: 3, voter_changes: 1, writes: 0, ..ELECTION };
const SHORTER: Scope = Scope { name: "shorter", changes_ms: &[SHORT_MS], elections: 1, writes: 0, ..BASE };
const LONGER: Scope = Scope { name: "longer", duration_ms: SHORT_MS, changes_ms: &[LONG_MS], ..SHORTER };
const OFF_AND_ON: Scope = Scope { name: "off and on", changes_ms: &[0, SHORT_MS], writes: 0, ..BASE };

#[test]
fn a_lease_covers_every_stable_write_under_one_leader() {
    [RENEWAL, DRIFT, TWO_HOLDERS, RESTART, RELEASE].into_iter().for_each(assert_sound);
}

#[test]
fn a_lease_covers_every_stable_write_across_elections() {
    [ELECTION, TWO_ELECTIONS, RENEWAL_ELSEWHERE, THREE_VOTERS].into_iter().for_each(assert_sound);
}

#[test]
fn a_lease_covers_every_stable_write_across_changes_of_duration() {
    [SHORTER, LONGER, OFF_AND_ON].into_iter().for_each(assert_sound);
}

#[test]
fn a_new_leader_must_wait() {
    assert_caught(ELECTION, Mistake::NewLeaderDoesNotWait);
}

#[test]
fn a_new_leader_must_wait_for_the_longer_duration() {
    assert_caught(SHORTER, Mistake::NewLeaderWaitsTheShorterDuration);
}

#[test]
fn a_new_leader_must_count_the_silence_of_each_who_voted_for_it() {
    assert_caught(THREE_VOTERS, Mistake::NewLeaderCountsOnlyItsOwnSilence);
}

#[test]
fn a_voter_must_vote_before_it_tells_its_silence() {
    assert_caught(THREE_VOTERS, Mistake::VoterTellsItsSilenceBeforeItVotes);
}

#[test]
fn a_restart_and_a_new_membership_must_each_break_the_silence() {
    assert_caught(THREE_VOTERS, Mistake::RestartIsSilence);
    assert_caught(THREE_VOTERS, Mistake::NewMembershipIsSilence);
}

#[test]
fn the_longer_duration_must_count_until_the_change_is_stable() {
    assert_caught(SHORTER, Mistake::SettlesBeforeStable);
}

#[test]
fn a_grant_must_be_confirmed_by_a_round() {
    assert_caught(ELECTION, Mistake::NoRound);
}

#[test]
fn a_holder_must_be_recorded_before_the_round() {
    assert_caught(DRIFT, Mistake::RecordsAfterTheRound);
}

#[test]
fn a_deposed_leader_must_not_count_the_entries_of_its_successor() {
    assert_caught(ELECTION, Mistake::CountsLaterTerms);
}

#[test]
fn a_release_must_end_only_the_leases_of_its_epoch() {
    assert_caught(RELEASE, Mistake::ReleaseEndsLaterLeases);
}

#[test]
fn a_holder_must_not_take_a_grant_that_crossed_its_release() {
    assert_caught(RELEASE, Mistake::HolderAcceptsAfterItsRelease);
}

/// The leader counts from the request's arrival, which is sound only because the holder starts earlier still.
#[test]
fn a_holder_must_count_from_its_request() {
    assert_caught(DRIFT, Mistake::HolderCountsFromTheReply);
}

/// The leader adds no margin, so the holder's eighth is all that there is.
#[test]
fn a_holder_must_give_up_an_eighth() {
    assert_caught(DRIFT, Mistake::HolderKeepsTheEighth);
}

#[test]
fn a_clock_that_is_slow_by_more_than_an_eighth_breaks_a_lease() {
    assert_sound(Scope { name: "12% slow", holder_ticks_ms: &[88], ..BASE });
    assert_unsound(Scope { name: "13% slow", holder_ticks_ms: &[87], ..BASE });
}

fn assert_sound(scope: Scope) {
    // The search ends early only once every property has a discovery, the invariant included.
    let search = scope.checker().spawn_bfs().join();
    println!("{}: {} states", scope.name, search.unique_state_count());
    search.assert_properties();
}

fn assert_caught(scope: Scope, mistake: Mistake) {
    assert_unsound(Scope { mistake: Some(mistake), ..scope });
}

fn assert_unsound(scope: Scope) {
    let search = scope.checker().finish_when(HasDiscoveries::AnyFailures).spawn_bfs().join();
    let steps = search.assert_any_discovery(claims::INVARIANT).into_actions();
    println!("{} with {:?}: {steps:?}", scope.name, scope.mistake);
}
