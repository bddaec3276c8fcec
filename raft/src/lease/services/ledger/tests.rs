//! What the rules cost. That they are safe is for the model check to show.

use super::*;

const SLOW: HolderId = 1;
const OTHER: HolderId = 2;
const OWN: Tag = Tag(10);
const ADA: Tag = Tag(11);
const BOB: Tag = Tag(12);
const FOR_EVER: u64 = u64::MAX;
const NOTHING: Outdated = Outdated::Tagged(Vec::new());

/// Each has a lease until 500. One keeps Ada's token, and the other Bob's.
fn two_holders() -> Ledger {
    let mut ledger = Ledger::new(500, 10_000, None);
    for (holder, tag) in [(SLOW, ADA), (OTHER, BOB)] {
        ledger.open(holder, OWN);
        assert_eq!(ledger.renew(holder, FOR_EVER, 0).reply, 500);
        assert!(ledger.keep(holder, vec![tag], &NOTHING, 0).reply.is_some());
    }
    ledger
}

fn write(ledger: &mut Ledger, tag: Tag, now_ms: u64) -> Vec<HolderId> {
    let applied = Progress { index: ledger.announced + 1, ..Progress::default() };
    ledger.announce(&applied, |_| Outdated::Tagged(vec![tag]), now_ms)
}

#[test]
fn a_write_waits_only_for_a_holder_that_may_keep_what_it_outdates() {
    let mut ledger = two_holders();
    assert_eq!(write(&mut ledger, BOB, 10), [OTHER]);
    assert_eq!(ledger.cleared(10), 0);
    ledger.forgot(OTHER, 1);
    assert_eq!(ledger.cleared(10), 1);
}

#[test]
fn an_idle_holder_is_told_but_not_waited_for() {
    let mut ledger = two_holders();
    assert_eq!(write(&mut ledger, ADA, 500), [SLOW]);
    assert_eq!(ledger.cleared(500), 1);
    assert_eq!(ledger.renew(SLOW, FOR_EVER, 510).forgets, [Forget { id: 1, outdated: Outdated::Tagged(vec![ADA]) }]);
}

#[test]
fn a_holder_that_renews_but_never_replies_delays_writes_by_one_lease_in_all() {
    let mut ledger = two_holders();
    for now_ms in (100..2000).step_by(50) {
        write(&mut ledger, ADA, now_ms);
        assert_eq!(ledger.cleared(now_ms) == ledger.announced, now_ms >= 600, "at {now_ms}");
        assert_eq!(ledger.renew(SLOW, FOR_EVER, now_ms).reply, 600u64.saturating_sub(now_ms));
    }
}

#[test]
fn a_holder_that_always_owes_a_reply_but_is_prompt_keeps_its_lease() {
    let mut ledger = two_holders();
    for id in 1..1000 {
        write(&mut ledger, ADA, 5 * id);
        ledger.forgot(SLOW, id - 1);
        assert_eq!(ledger.renew(SLOW, FOR_EVER, 5 * id + 2).reply, 498);
    }
}

#[test]
fn a_lease_ends_with_the_nodes_own() {
    let mut ledger = two_holders();
    assert_eq!([1300, 1010, 0].map(|own_until_ms| ledger.renew(SLOW, own_until_ms, 1000).reply), [300, 0, 0]);
}

#[test]
fn a_release_or_an_answered_recall_ends_the_wait_and_a_closed_connection_does_not() {
    let mut ledger = two_holders();
    assert!(!ledger.close(SLOW, 10));
    ledger.recall(OTHER, 10);
    assert_eq!(ledger.release(SLOW), None);
    assert!(ledger.close(SLOW, 10));
    assert_eq!(ledger.all_in_use_until(), 500);

    assert_eq!(ledger.keep(OTHER, vec![BOB], &NOTHING, 10).reply, None);
    ledger.forgot(OTHER, 1);
    assert_eq!((ledger.all_in_use_until(), ledger.renew(OTHER, FOR_EVER, 10).reply), (0, 0));
}

#[test]
fn what_is_queued_for_a_holder_that_never_reads_is_bounded() {
    let mut ledger = two_holders();
    (0..5000).for_each(|now_ms| drop(write(&mut ledger, [ADA, OWN][now_ms as usize % 2], now_ms)));

    let Behind { forgets, reply } = ledger.keep(SLOW, vec![ADA], &NOTHING, 5000);
    assert_eq!((forgets.len(), &forgets[MAX_UNANSWERED].outdated, reply), (MAX_UNANSWERED + 1, &Outdated::All, None));
}

#[test]
fn old_answers_are_forgotten_together_and_then_cost_nothing() {
    let mut ledger = two_holders();
    assert_eq!(ledger.keep(SLOW, vec![BOB], &NOTHING, 10_000).forgets, []);
    let Behind { forgets, .. } = ledger.keep(SLOW, vec![BOB], &NOTHING, 20_000);

    assert_eq!(forgets, [Forget { id: 1, outdated: Outdated::Tagged(vec![Tag(0)]) }]);
    assert!(write(&mut ledger, ADA, 20_000).is_empty());
    assert!(ledger.has_sent(SLOW, 1) && !ledger.has_sent(SLOW, 2) && !ledger.has_sent(SLOW, 0));
}
