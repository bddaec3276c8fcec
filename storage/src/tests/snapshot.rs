//! A snapshot stands for the log that it replaces, on this node and on another.

use openraft::RaftSnapshotBuilder;
use openraft::storage::{RaftLogStorage, RaftStateMachine};
use quorate_proto::storage::SnapshotPart;

use super::fixture::{
    Disk, Journal, Seeded, append, apply, batch, build_snapshot, entries, log_id, membership, request,
};
use crate::types::{Entry, Snapshot};
use crate::{Error, StateMachine, Storage};

#[tokio::test]
async fn replaying_installing_and_restarting_give_the_same_state() {
    for seed in 0..8 {
        let mut random = Seeded(seed);
        let mut head = history(&mut random);
        let tail = head.split_off(1 + random.below(head.len() as u64 - 1) as usize);
        let (leader_disk, follower_disk) = (Disk::new(), Disk::new());
        let (leader_store, mut leader) = leader_disk.open();
        let (follower_store, mut follower) = follower_disk.open();

        apply(&mut leader, head).await.unwrap();
        let sent = receive(&follower_store, &parts(&build_snapshot(&mut leader).await)).unwrap();
        follower.install_snapshot(&sent.meta, sent.snapshot).await.unwrap();
        assert_eq!(hash(&follower), hash(&leader), "seed {seed}");
        assert_eq!(follower.applied_state().await.unwrap(), leader.applied_state().await.unwrap(), "seed {seed}");
        leader_store.close();
        follower_store.close();

        let at_snapshot = hash(&leader);
        apply(&mut leader, tail.clone()).await.unwrap();
        for mut machine in [follower, follower_disk.open().1, leader_disk.open().1] {
            assert_eq!(hash(&machine), at_snapshot, "seed {seed}");
            apply(&mut machine, tail.clone()).await.unwrap();
            assert_eq!(hash(&machine), hash(&leader), "seed {seed}");
            assert_eq!(machine.applied_state().await.unwrap(), leader.applied_state().await.unwrap(), "seed {seed}");
        }
    }
}

#[tokio::test]
async fn a_restart_publishes_its_state_when_the_last_committed_entry_is_replayed() {
    let disk = Disk::new();
    let (mut storage, mut machine) = disk.open();
    append(&mut storage.log, entries(1, 0..9)).await;
    storage.log.save_committed(Some(log_id(1, 6))).await.unwrap();
    apply(&mut machine, entries(1, 0..3)).await.unwrap();
    build_snapshot(&mut machine).await;
    storage.close();

    let (_storage, mut machine) = disk.open();
    for (run, published) in [(3..6, (0, 0)), (6..7, (6, 7)), (7..8, (7, 8))] {
        apply(&mut machine, entries(1, run)).await.unwrap();
        let local = machine.reader().local();
        assert_eq!((local.applied_index(), (*local).0.len()), published);
    }
}

#[tokio::test]
async fn a_snapshot_holds_the_state_at_which_it_was_begun() {
    let disk = Disk::new();
    let (storage, mut machine) = disk.open();
    apply(&mut machine, entries(1, 0..3)).await.unwrap();
    let (begun, mut builder) = (hash(&machine), machine.get_snapshot_builder().await);
    apply(&mut machine, entries(1, 3..6)).await.unwrap();
    assert_ne!(hash(&machine), begun);

    assert_eq!(builder.build_snapshot().await.unwrap().meta.last_log_id, Some(log_id(1, 2)));
    storage.close();
    assert_eq!(hash(&disk.open().1), begun);
}

#[tokio::test]
async fn a_slow_build_does_not_replace_a_later_snapshot() {
    let disk = Disk::new();
    let (storage, mut machine) = disk.open();
    apply(&mut machine, entries(1, 0..3)).await.unwrap();
    let mut slow = machine.get_snapshot_builder().await;
    apply(&mut machine, entries(1, 3..6)).await.unwrap();
    build_snapshot(&mut machine).await;
    slow.build_snapshot().await.unwrap();

    assert_eq!(machine.get_current_snapshot().await.unwrap().unwrap().meta.last_log_id, Some(log_id(1, 5)));
    storage.close();
    assert_eq!(hash(&disk.open().1), hash(&machine));
}

#[tokio::test]
async fn a_transfer_with_a_missing_or_repeated_part_is_refused_and_leaves_nothing() {
    let disk = Disk::new();
    let (storage, mut machine) = disk.open();
    let large = (0..16).map(|sequence| request(sequence, 0, &[1; 64 << 10])).collect();
    apply(&mut machine, vec![batch(log_id(1, 0), 0, large)]).await.unwrap();
    let whole = parts(&build_snapshot(&mut machine).await);
    assert!(whole.len() > 5, "a large state is split into parts");
    let before = disk.image();

    for position in 0..whole.len() {
        let missing = [&whole[..position], &whole[position + 1..]].concat();
        let repeated = [&whole[..=position], &whole[position..]].concat();
        for parts in [missing, repeated] {
            assert!(matches!(receive(&storage, &parts), Err(Error::Damaged { .. })), "part {position}");
        }
    }
    assert!(disk.image() == before);
}

/// Batches with repeated and late requests from leaders whose clocks disagree, among changes of membership.
fn history(random: &mut Seeded) -> Vec<Entry> {
    let entry = |index: u64| {
        if random.below(10) == 0 {
            return membership(log_id(1, index));
        }
        let time_ms = index * 200 + random.below(1_000);
        let requests = (0..random.below(8)).map(|_| {
            let sequence = (index * 4).saturating_sub(random.below(40));
            request(sequence, sequence * 50 + 2_000, &vec![sequence as u8; random.below(8 << 10) as usize])
        });
        batch(log_id(1, index), time_ms, requests.collect())
    };
    (0..120).map(entry).collect()
}

fn parts(snapshot: &Snapshot) -> Vec<SnapshotPart> {
    let mut reader = snapshot.snapshot.parts().unwrap();
    std::iter::from_fn(|| reader.next_part().unwrap()).collect()
}

fn receive(storage: &Storage, parts: &[SnapshotPart]) -> Result<Snapshot, Error> {
    let mut writer = storage.snapshots.receive()?;
    parts.iter().try_for_each(|part| writer.write(part))?;
    writer.finish()
}

fn hash(machine: &StateMachine<Journal>) -> [u8; 32] {
    machine.reader().local().state_hash().unwrap()
}
