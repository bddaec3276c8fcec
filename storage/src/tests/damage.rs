//! Anything but a torn tail is refused by name, and left untouched.

use std::fs;
use std::io::Write;

use openraft::storage::RaftLogStorage;
use quorate_proto::storage::LogMark;

use super::fixture::{Disk, append, apply, build_snapshot, entries, log_id, vote};
use crate::folder::{IDENTITY, LOG, LOG_MARK, SNAPSHOT};
use crate::{Error, frame};

#[tokio::test]
async fn a_flipped_bit_in_any_fsynced_byte_is_refused() {
    let disk = used_disk().await;
    let mut log = disk.open_log();
    log.save_vote(&vote(2)).await.unwrap();
    log.close();

    let intact = disk.image();
    for file in intact.keys() {
        for byte in 0..intact[file].len() {
            let mut content = intact[file].clone();
            content[byte] ^= 1 << (byte % 8);
            fs::write(file, content).unwrap();
            disk.assert_damaged(file, &format!("a flip in byte {byte}"));
        }
        fs::write(file, &intact[file]).unwrap();
    }
    disk.open().0.close();
}

#[tokio::test]
async fn a_missing_or_shortened_snapshot_identity_or_mark_is_refused() {
    let disk = used_disk().await;
    for file in [SNAPSHOT, IDENTITY, LOG_MARK].map(|name| disk.path().join(name)) {
        let content = fs::read(&file).unwrap();
        for cut in 0..content.len() {
            fs::write(&file, &content[..cut]).unwrap();
            disk.assert_damaged(&file, &format!("a cut at {cut}"));
        }
        fs::remove_file(&file).unwrap();
        disk.assert_damaged(&file, "the removal");
        fs::write(&file, content).unwrap();
    }
}

#[tokio::test]
async fn a_missing_or_emptied_log_file_is_refused() {
    let disk = used_disk().await;
    let (intact, files) = (disk.image(), disk.log_files());
    assert!(files.len() >= 3);
    for file in &files {
        fs::write(file, []).unwrap();
        disk.assert_damaged(file, "the emptying");

        fs::remove_file(file).unwrap();
        let error = disk.refusal(&format!("without {file:?}"));
        assert!(matches!(&error, Error::Damaged { path, .. } if path.starts_with(disk.path().join(LOG))), "{error}");
        disk.restore(&intact);
    }
}

#[tokio::test]
async fn a_log_that_is_gone_altogether_is_refused() {
    for disk in [Disk::new(), used_disk().await] {
        let log = disk.path().join(LOG);
        disk.log_files().iter().for_each(|file| fs::remove_file(file).unwrap());
        disk.assert_damaged(&log, "the emptying");
        fs::remove_dir_all(&log).unwrap();
        disk.assert_damaged(&log, "the removal");
    }
}

#[tokio::test]
async fn a_cut_that_takes_any_fsynced_byte_is_refused() {
    let disk = used_disk().await;
    let file = disk.log_files().pop().unwrap();
    let mut log = disk.open_log();
    log.save_vote(&vote(2)).await.unwrap();
    log.close();

    let content = fs::read(&file).unwrap();
    for cut in 0..content.len() {
        fs::write(&file, &content[..cut]).unwrap();
        disk.assert_damaged(&file, &format!("a cut at {cut}"));
    }
}

// After a purge, one record can be all that remembers the vote. It is the last, but was whole before the others went.
#[tokio::test]
async fn damage_to_the_only_record_left_is_not_a_torn_tail() {
    let disk = Disk::new();
    let mut log = disk.open_log();
    append(&mut log, entries(1, 0..1)).await;
    log.purge(log_id(1, 0)).await.unwrap();
    log.save_vote(&vote(2)).await.unwrap();
    log.close();

    let [file] = disk.log_files().try_into().unwrap();
    let content = fs::read(&file).unwrap();
    for cut in 0..content.len() {
        fs::write(&file, &content[..cut]).unwrap();
        disk.assert_damaged(&file, &format!("a cut at {cut}"));
    }
}

#[tokio::test]
async fn a_snapshot_older_than_the_log_or_with_bytes_after_its_end_is_refused() {
    let disk = used_disk().await;
    let file = disk.path().join(SNAPSHOT);
    let old = fs::read(&file).unwrap();
    fs::write(&file, [&old[..], &[0]].concat()).unwrap();
    disk.assert_damaged(&file, "an extra byte");

    fs::write(&file, old).unwrap();
    let mut log = disk.open_log();
    log.purge(log_id(1, 5)).await.unwrap();
    log.save_vote(&vote(2)).await.unwrap();
    log.close();
    disk.assert_damaged(&file, "an old copy");
}

#[tokio::test]
async fn a_newer_format_is_refused_as_such_even_in_the_last_log_record() {
    let disk = used_disk().await;
    let intact = disk.image();
    let mut newer = Vec::new();
    frame::write_as(frame::FORMAT + 1, &mut newer, &LogMark { offset: 1 }).unwrap();
    let assert_newer = |file| {
        let error = disk.refusal("a newer format");
        let named = matches!(&error, Error::NewerFormat { path, version } if *path == file && *version > frame::FORMAT);
        assert!(named, "{error}");
        disk.restore(&intact);
    };

    for file in [IDENTITY, LOG_MARK, SNAPSHOT].map(|name| disk.path().join(name)) {
        fs::write(&file, &newer).unwrap();
        assert_newer(file);
    }
    let file = disk.log_files().pop().unwrap();
    let vote_tag = [0; 4];
    fs::File::options().append(true).open(&file).unwrap().write_all(&[&vote_tag[..], &newer].concat()).unwrap();
    assert_newer(file);
}

/// A folder with a snapshot, and a purged log of several files whose last has room for one more record.
async fn used_disk() -> Disk {
    let disk = Disk::new();
    let (storage, mut machine) = disk.open();
    apply(&mut machine, entries(1, 0..3)).await.unwrap();
    build_snapshot(&mut machine).await;
    storage.close();

    let mut log = disk.open_log();
    log.save_vote(&vote(1)).await.unwrap();
    append(&mut log, entries(1, 0..7)).await;
    log.purge(log_id(1, 2)).await.unwrap();
    append(&mut log, entries(1, 7..8)).await;
    log.close();
    disk
}
