//! What can be done to the data folder of a node that is down.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::PathBuf;

use quorate_harness::switches::UNFINISHED_PREFIX;

use crate::random::Random;

pub struct Disk {
    pub data: PathBuf,
    /// The shim's notes of each file's length when it was fsynced.
    pub synced: PathBuf,
}

impl Disk {
    pub fn wipe(&self) -> io::Result<()> {
        fs::remove_dir_all(&self.data)?;
        fs::write(&self.synced, "")
    }

    /// Cuts the log back to what was fsynced, or to some point after that, which tears a record. Returns the bytes lost.
    pub fn lose_unsynced(&self, random: &mut Random) -> io::Result<u64> {
        let notes = fs::read_to_string(&self.synced)?;
        let notes = notes.lines().filter_map(|line| line.split_once(' '));
        let synced: BTreeMap<_, u64> = notes.filter_map(|(name, length)| Some((name, length.parse().ok()?))).collect();
        let mut lost = 0;
        for name in names(self.data.join("log")).iter().filter(|name| name.ends_with(".wal")) {
            let file = File::options().write(true).open(self.data.join("log").join(name))?;
            let (length, durable) = (file.metadata()?.len(), synced.get(name.as_str()).copied().unwrap_or(0));
            if length > durable {
                let torn = if lost == 0 && random.percent(50) { random.below((length - durable) as usize) } else { 0 };
                file.set_len(durable + torn as u64)?;
                lost += length - durable - torn as u64;
            }
        }
        Ok(lost)
    }

    pub fn has_unfinished_file(&self) -> bool {
        names(self.data.clone()).iter().any(|name| name.starts_with(UNFINISHED_PREFIX))
    }
}

/// In order. A node that was killed as it first started may have no folder yet.
fn names(folder: PathBuf) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<_> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.sort();
    names
}
