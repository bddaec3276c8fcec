//! The rotating files of JSON lines. Within a node, events have rising ids and times that never fall.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::event::AuditEvent;
use super::{ActivitySettings, dropped};
use crate::base::time::precise;

pub(super) struct Files {
    settings: ActivitySettings,
    node: String,
    /// The id and the time of the last event, once the files have been asked for them.
    last: Option<(u64, String)>,
    /// The file being written, and its length.
    current: Option<(File, u64)>,
    failing: bool,
}

impl Files {
    pub fn new(settings: ActivitySettings, node: String) -> Self {
        Self { settings, node, last: None, current: None, failing: false }
    }

    /// Numbers the events and returns them as JSON, whether or not they could be written.
    pub fn append(&mut self, events: Vec<(u64, AuditEvent)>) -> Vec<String> {
        let (mut id, mut at) = self.last.take().unwrap_or_else(|| last_of(&self.settings.dir));
        let first = id + 1;
        let lines = events.into_iter().map(|(at_ms, event)| {
            (id, at) = (id + 1, precise(at_ms).max(std::mem::take(&mut at)));
            serde_json::to_string(&AuditEvent { id, at: at.clone(), node: Some(self.node.clone()), ..event })
                .unwrap_or_default()
        });
        let lines: Vec<_> = lines.collect();
        self.last = Some((id, at));

        let mut written = 0;
        while written < lines.len() {
            match self.write(first + written as u64, &lines[written..]) {
                Ok(count) => (written, self.failing) = (written + count, false),
                Err(error) => {
                    if !std::mem::replace(&mut self.failing, true) {
                        tracing::warn!(dir = %self.settings.dir.display(), %error, "audit events cannot be written, and are dropped");
                    }
                    dropped("file", lines.len() - written);
                    break;
                }
            }
        }
        lines
    }

    /// Writes as many lines as the current file takes, and at least one.
    fn write(&mut self, first_id: u64, lines: &[String]) -> io::Result<usize> {
        let room = self.current.take().filter(|(_, length)| *length < self.settings.file_bytes);
        let (mut file, length) = room.map_or_else(|| self.open(first_id), Ok)?;
        let (mut text, mut count) = (String::new(), 0);
        while let Some(line) =
            lines.get(count).filter(|_| count == 0 || length + (text.len() as u64) < self.settings.file_bytes)
        {
            text.extend([line, "\n"]);
            count += 1;
        }
        file.write_all(text.as_bytes())?;
        self.current = Some((file, length + text.len() as u64));
        Ok(count)
    }

    /// Goes on with the newest file if it has room, so that restarts and failures do not rotate history away.
    fn open(&self, first_id: u64) -> io::Result<(File, u64)> {
        let ActivitySettings { dir, file_bytes, files } = &self.settings;
        DirBuilder::new().recursive(true).mode(0o700).create(dir)?;
        let newest = newest_first(dir)
            .into_iter()
            .next()
            .filter(|path| fs::metadata(path).is_ok_and(|file| file.len() < *file_bytes));
        let path = newest.unwrap_or_else(|| dir.join(format!("audit-{first_id:020}.jsonl")));
        let mut file = OpenOptions::new().create(true).read(true).append(true).mode(0o600).open(path)?;
        let (length, mut end) = (file.metadata()?.len(), [b'\n']);
        if length > 0 {
            file.read_exact_at(&mut end, length - 1)?;
        }
        // A crash or a full disk may have cut its last line short.
        if end != [b'\n'] {
            file.write_all(b"\n")?;
        }
        newest_first(dir).iter().skip(*files).try_for_each(fs::remove_file)?;
        Ok((file, length))
    }
}

pub(super) fn newest_first(dir: &Path) -> Vec<PathBuf> {
    let ours = |name: &str| name.starts_with("audit-") && name.ends_with(".jsonl");
    let entries =
        fs::read_dir(dir).into_iter().flatten().flatten().filter(|entry| entry.file_name().to_str().is_some_and(ours));
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort_by(|a, b| b.cmp(a));
    paths
}

/// The file's lines. It has none if it has just been rotated away.
pub(super) fn read(path: &Path) -> Option<String> {
    match fs::read(path) {
        Ok(bytes) => {
            Some(String::from_utf8(bytes).unwrap_or_else(|torn| String::from_utf8_lossy(torn.as_bytes()).into_owned()))
        }
        Err(error) => (error.kind() == io::ErrorKind::NotFound).then(String::new),
    }
}

/// The time of the oldest event, if any before it have been rotated away.
pub(super) fn kept_since(dir: &Path) -> Option<String> {
    let lines = BufReader::new(File::open(newest_first(dir).last()?).ok()?).lines().map_while(Result::ok);
    let first = lines.take(2).find_map(|line| serde_json::from_str::<AuditEvent>(&line).ok())?;
    (first.id > 1).then_some(first.at)
}

fn last_of(dir: &Path) -> (u64, String) {
    let last_in =
        |path: &PathBuf| read(path)?.lines().rev().find_map(|line| serde_json::from_str::<AuditEvent>(line).ok());
    newest_first(dir).iter().find_map(last_in).map(|event| (event.id, event.at)).unwrap_or_default()
}
