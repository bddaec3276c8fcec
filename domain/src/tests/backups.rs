use proptest::prelude::*;

use super::*;
use crate::{BACKUP_TIME_LIMIT_MS, MAX_BACKUPS_KEPT, expendable_backups, next_backup_at};

const HOUR: u64 = 3600 * SECOND;
const DAY: u64 = 24 * HOUR;
/// 02:00 each day.
const ANCHOR: u64 = 2 * HOUR;

fn claim_of(node: &str, term: u64) -> ClaimBackup {
    ClaimBackup { node: node.into(), term, interval_ms: DAY, anchor_ms: ANCHOR }
}

impl World {
    /// The log as the claim left it.
    fn claim(&mut self, node: &str, term: u64) -> Result<BackupLog, Refusal> {
        let Outcome::BackupLog(log) = self.run(None, Kind::ClaimBackup(claim_of(node, term)))? else { panic!() };
        Ok(log)
    }

    fn report_backup(&mut self, claimed: &BackupLog, error: &str) -> Result<Outcome, Refusal> {
        let started_at_ms = claimed.last_started_ms;
        let report = ReportBackup { started_at_ms, name: format!("b{started_at_ms}"), bytes: 1, error: error.into() };
        self.run(None, Kind::ReportBackup(report))
    }

    fn back_up(&mut self) -> BackupLog {
        let claimed = self.claim("n1", 1).unwrap();
        self.report_backup(&claimed, "").unwrap();
        claimed
    }

    fn ask_for_backup(&mut self) {
        self.run(admin(), Kind::RequestBackup(RequestBackup {})).unwrap();
    }

    fn backups(&self) -> &BackupLog {
        self.state.backup_log().unwrap()
    }

    fn next_backup(&self) -> u64 {
        next_backup_at(self.backups(), &claim_of("n1", 1)).0
    }
}

#[test]
fn the_first_is_taken_at_once_and_the_next_when_a_slot_opens() {
    let mut world = World::new();
    let last_fence = world.state.last_fence;
    world.back_up();

    let slot = world.next_backup();
    assert!(slot % DAY == ANCHOR && (1..=DAY).contains(&(slot - world.now.0)));
    world.now = Timestamp(slot - 1);
    assert_eq!(world.claim("n1", 1), Err(Refusal::NotDue));
    world.wait(1);
    world.back_up();

    assert_eq!(world.next_backup(), slot + DAY);
    assert_eq!((world.reloaded(), world.state.format(), world.state.last_fence), (world.state.clone(), 2, last_fence));
    let event = world.state.audit.iter().last().unwrap();
    assert_eq!([&event.kind, &event.actor, &event.target], ["cluster.backup", "system", &format!("b{slot}")]);
}

#[test]
fn missed_slots_are_made_up_once() {
    let mut world = World::new();
    world.back_up();
    world.wait(5 * DAY);
    world.back_up();
    assert_eq!(world.claim("n2", 2), Err(Refusal::NotDue));
}

#[test]
fn a_later_leader_takes_over_at_once_and_the_deposed_one_is_not_heard() {
    let mut world = World::new();
    let deposed = world.claim("n1", 1).unwrap();
    assert_eq!(world.claim("n2", 1), Err(Refusal::NotDue));

    let next = world.claim("n2", 2).unwrap();
    assert_eq!(world.claim("n1", 1), Err(Refusal::NotDue));
    assert_eq!(world.report_backup(&deposed, ""), Err(Refusal::NotFound));
    world.report_backup(&next, "").unwrap();
    assert_eq!(world.report_backup(&deposed, ""), Err(Refusal::NotFound));

    let log = world.backups();
    assert_eq!((&log.scheduled[..], &log.abandoned[..]), (&[next.last_started_ms][..], &[deposed.last_started_ms][..]));
    assert!(log.last_failure.as_ref().unwrap().error.starts_with("n1 stopped"));
}

#[test]
fn an_attempt_is_taken_over_in_the_same_term_only_by_its_own_node_or_after_the_time_limit() {
    let mut world = World::new();
    world.claim("n3", 1).unwrap();
    world.claim("n3", 1).unwrap();
    world.wait(BACKUP_TIME_LIMIT_MS);
    assert_eq!(world.claim("n2", 1), Err(Refusal::NotDue));
    world.wait(1);
    world.claim("n2", 1).unwrap();
}

#[test]
fn a_backup_that_kills_its_node_is_not_tried_on_each_of_the_others_at_once() {
    let mut world = World::new();
    world.claim("n1", 1).unwrap();
    world.claim("n2", 2).unwrap();
    assert_eq!(world.claim("n3", 3), Err(Refusal::NotDue));
}

#[test]
fn a_good_report_that_is_sent_again_changes_nothing_and_is_not_refused() {
    let mut world = World::new();
    let first = world.back_up();
    world.wait(DAY);
    world.claim("n2", 2).unwrap();
    let before = world.state.clone();
    world.report_backup(&first, "").unwrap();
    assert_eq!(world.state, before);
}

#[test]
fn failures_back_off_up_to_a_quarter_of_an_hour_and_the_log_stays_small() {
    let (mut world, mut pauses) = (World::new(), Vec::new());
    for _ in 0..150 {
        let claimed = world.claim("n1", 1).unwrap();
        world.report_backup(&claimed, &"é".repeat(1000)).unwrap();
        assert_eq!(world.claim("n2", 2), Err(Refusal::NotDue));
        pauses.push((world.next_backup() - world.now.0) / SECOND);
        world.now = Timestamp(world.next_backup());
    }
    assert_eq!((&pauses[..11], pauses[149]), (&[2, 4, 8, 16, 32, 64, 128, 256, 512, 900, 900][..], 900));
    assert!(world.backups().encoded_len() < 2000 && world.backups().last_good.is_none());

    world.back_up();
    assert_eq!(world.backups().failures, 0);
}

#[test]
fn a_request_skips_the_back_off_outlives_a_leader_and_ends_with_an_outcome() {
    let mut world = World::new();
    let failed = world.claim("n1", 1).unwrap();
    world.report_backup(&failed, "full").unwrap();
    world.ask_for_backup();
    world.wait(1);
    world.back_up();
    let slot = world.next_backup();

    world.ask_for_backup();
    world.wait(1);
    world.claim("n1", 1).unwrap();
    let second = world.claim("n2", 2).unwrap();
    assert_ne!(world.backups().requested_at_ms, 0);
    world.report_backup(&second, "full").unwrap();
    assert_eq!(world.next_backup(), slot);
}

#[test]
fn a_request_is_not_met_by_an_attempt_that_had_already_started() {
    let mut world = World::new();
    let earlier = world.claim("n1", 1).unwrap();
    world.ask_for_backup();
    world.report_backup(&earlier, "").unwrap();
    world.wait(1);
    world.back_up();
    assert_eq!((world.backups().requested.len(), world.backups().requested_at_ms), (1, 0));
}

#[test]
fn only_a_node_claims_and_reports_and_no_client_asks() {
    let mut world = World::new();
    for kind in [Kind::ClaimBackup(claim_of("n1", 1)), Kind::ReportBackup(ReportBackup::default())] {
        assert_eq!(world.run(admin(), kind), Err(Refusal::Forbidden));
    }
    assert_eq!(world.run(world.client("web"), Kind::RequestBackup(RequestBackup {})), Err(Refusal::Forbidden));
    assert_eq!(world.state.backup_log(), None);
}

#[test]
fn a_new_secret_opens_a_slot_and_a_restore_forgets_everything() {
    let mut world = World::new();
    world.back_up();
    let reseal = Kind::Reseal(Reseal { vault: Some(Vault { sealed_data_key: b"anew".to_vec() }) });
    world.run(admin(), reseal.clone()).unwrap();
    world.wait(1);
    assert!(world.back_up().running.unwrap().scheduled);
    // Repeating it must not push out the nightly backups.
    world.run(admin(), reseal).unwrap();
    world.wait(1);
    assert_eq!(world.claim("n1", 1), Err(Refusal::NotDue));

    let old = world.backups().scheduled.clone();
    world.run(None, Kind::Reset(Reset::default())).unwrap();
    assert_eq!(world.state.backup_log(), None);
    assert_eq!(expendable_backups(&world.claim("n1", 1).unwrap(), &old, 1), [0; 0]);
}

#[test]
fn retention_counts_each_kind_apart_and_only_what_is_stored() {
    let mut world = World::new();
    let mut nightly = Vec::new();
    for _ in 0..3 {
        world.wait(DAY);
        nightly.push(world.back_up().last_started_ms);
    }
    let (mut asked, mut last) = (Vec::new(), BackupLog::default());
    for _ in 0..4 {
        world.ask_for_backup();
        world.wait(1);
        last = world.back_up();
        asked.push(last.last_started_ms);
    }
    let stranger = 5;
    let all = [&nightly[..], &asked, &[stranger]].concat();

    assert_eq!(expendable_backups(&last, &all, 3), [asked[0]]);
    assert_eq!(expendable_backups(&last, &all, 1), [nightly[1], nightly[0], asked[2], asked[1], asked[0]]);
    assert_eq!(expendable_backups(&last, &[nightly[0], asked[0], asked[3]], 2), [0; 0]);
}

#[test]
fn the_log_remembers_enough_to_remove_the_oldest_of_the_most_that_are_kept() {
    let (mut world, mut stored) = (World::new(), Vec::new());
    for _ in 0..MAX_BACKUPS_KEPT + 150 {
        world.wait(DAY);
        stored.push(world.back_up().last_started_ms);
    }
    world.wait(DAY);
    let stored = &stored[stored.len() - MAX_BACKUPS_KEPT..];
    assert_eq!(expendable_backups(&world.back_up(), stored, MAX_BACKUPS_KEPT), [stored[0]]);
}

proptest! {
    /// Nodes claim under any terms, and report on any attempt at any time. Each good one is followed by its retention.
    #[test]
    fn no_slot_gets_two_and_the_last_good_one_is_never_removed(
        steps in prop::collection::vec((0..6u8, 0..4u64, any::<prop::sample::Index>()), 1..120),
        keep in 1..4usize,
    ) {
        let (mut world, mut claims, mut stored) = (World::new(), Vec::<BackupLog>::new(), Vec::new());
        for (action, number, pick) in steps {
            match action {
                0 | 1 => claims.extend(world.claim(&format!("n{}", pick.index(3)), number).inspect(|it| stored.push(it.last_started_ms))),
                2 | 3 if !claims.is_empty() => {
                    let claimed = if action == 2 { pick.get(&claims) } else { claims.last().unwrap() };
                    if world.report_backup(claimed, if number == 0 { "failed" } else { "" }).is_ok() && number != 0 {
                        let expendable = expendable_backups(claimed, &stored, keep);
                        stored.retain(|it| !expendable.contains(it));
                        prop_assert!(stored.contains(&world.backups().last_good.as_ref().unwrap().started_at_ms));
                        prop_assert!(world.backups().scheduled.iter().filter(|it| stored.contains(it)).count() <= keep);
                    }
                }
                4 => world.ask_for_backup(),
                _ => world.wait([1, 5 * SECOND, 2 * HOUR, DAY][number as usize]),
            }
        }
        let slots: Vec<_> = world.state.backup_log().iter().flat_map(|log| &log.scheduled).map(|at| (at - ANCHOR) / DAY).collect();
        prop_assert!(slots.is_sorted_by(|one, next| one < next), "{slots:?}");
        prop_assert_eq!(world.reloaded(), world.state);
    }
}
