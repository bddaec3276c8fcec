//! A write that a crash interrupted is dropped, and nothing before it is.

use std::fs;

use openraft::RaftLogReader;
use openraft::storage::RaftLogStorage;

use super::fixture::{Disk, Image, append, contents, entries, stored, vote};
use crate::folder::LOG_MARK;

#[tokio::test]
async fn a_crash_at_any_byte_of_a_write_keeps_the_whole_records_before_it() {
    let disk = Disk::new();
    // The interrupted write fills one file and runs on into the next.
    let images = write_one_by_one(&disk, 6).await;
    let (acknowledged, complete) = (&images[3], &images[5]);
    let (files, mark) = (disk.log_files(), disk.path().join(LOG_MARK));
    let log_bytes = |image: &Image| files.iter().filter_map(|file| image.get(file)).map(Vec::len).sum::<usize>();
    assert!(!acknowledged.contains_key(&files[2]));
    let ends = [log_bytes(complete) - complete[&files[2]].len(), log_bytes(complete)];

    for cut in log_bytes(acknowledged)..=log_bytes(complete) {
        let (mut image, mut left) = (complete.clone(), cut);
        image.insert(mark.clone(), acknowledged[&mark].clone());
        for file in &files {
            let content = image.get_mut(file).unwrap();
            content.truncate(left);
            left -= content.len();
        }
        disk.restore(&image);
        let whole = 4 + ends.iter().filter(|end| **end <= cut).count() as u64;
        assert_recovers(&disk, whole, &format!("cut at {cut}")).await;
    }
}

#[tokio::test]
async fn a_last_record_that_ends_in_nothing_zeros_or_stale_blocks_is_dropped() {
    let disk = Disk::new();
    let images = write_one_by_one(&disk, 4).await;
    let file = disk.log_files().pop().unwrap();
    let (start, content) = (images[2][&file].len(), &images[3][&file]);

    for cut in start..content.len() {
        let filler = [&[][..], &[0; 512], &[0xa5; 512]][cut % 3];
        let torn = [&content[..cut], filler].concat();
        disk.restore(&images[3]);
        fs::write(&file, &torn).unwrap();
        let mark = disk.path().join(LOG_MARK);
        fs::write(&mark, &images[2][&mark]).unwrap();
        // The filler can happen to be what was cut off.
        let whole = if torn.starts_with(content) { 4 } else { 3 };
        assert_recovers(&disk, whole, &format!("cut at {cut}")).await;
    }
}

/// Saves a vote and `count` entries, and gives the folder as it was after each entry.
async fn write_one_by_one(disk: &Disk, count: u64) -> Vec<Image> {
    let (mut log, mut images) = (disk.open_log(), Vec::new());
    log.save_vote(&vote(1)).await.unwrap();
    for entry in entries(1, 0..count) {
        append(&mut log, vec![entry]).await;
        images.push(disk.image());
    }
    log.close();
    images
}

/// The log holds `whole` entries, and what is written after them is kept.
async fn assert_recovers(disk: &Disk, whole: u64, case: &str) {
    let mut log = disk.open_log();
    assert_eq!(stored(&mut log).await, contents(&entries(1, 0..whole)), "{case}");
    append(&mut log, entries(2, whole..whole + 1)).await;
    log.close();

    let mut log = disk.open_log();
    let expected = [entries(1, 0..whole), entries(2, whole..whole + 1)].concat();
    assert_eq!(stored(&mut log).await, contents(&expected), "{case}");
    assert_eq!(log.read_vote().await.unwrap(), Some(vote(1)), "{case}");
    log.close();
}
