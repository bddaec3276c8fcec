//! One node of a development cluster, as a child process.
//!
//! A child stops when its standard input ends. Only this process holds the other end of that pipe, so no child is
//! left behind even by `kill -9`.

use std::ffi::OsString;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use tokio::process::{self, ChildStdin, Command};

use super::Error;
use super::folder::{Folder, PLACING};
use super::layout::Node;
use crate::node::settings;

/// Longer than a node takes to hand over and drain.
const STOP_TIMEOUT: Duration = Duration::from_secs(20);
const LOG_TAIL_BYTES: u64 = 4096;

pub struct Child {
    pub node: Node,
    pub program: PathBuf,
    pub pid: u32,
    process: process::Child,
    /// Kept apart from `process`, which would close it on being waited for.
    lifeline: Option<ChildStdin>,
}

impl Child {
    pub(super) fn spawn(program: &Path, node: Node, folder: &Folder) -> Result<Self, Error> {
        let log = OpenOptions::new().create(true).append(true).mode(0o600).open(&node.log);
        let log = log.map_err(|cause| Error::Write { path: node.log.clone(), cause })?;
        let mut command = Command::new(program);
        command.args(["serve", "--stop-with-stdin", "--config"]).arg(&node.config);
        for setting in PLACING {
            command.env_remove(settings::variable(setting));
        }
        // Without a place for backups, the store's variables were set for `restore`, and a node would refuse them.
        if std::env::var_os(settings::variable("backup-to")).is_none_or(|place| place.is_empty()) {
            let is_for_store = |name: &OsString| name.as_encoded_bytes().starts_with(b"QUORATE_BACKUP_");
            for name in std::env::vars_os().map(|(name, _)| name).filter(is_for_store) {
                command.env_remove(name);
            }
        }
        command.env(settings::BOOTSTRAP_PASSWORD, folder.admin_password.expose());
        // Its standard output has nothing but mail.
        command.stdin(Stdio::piped()).stdout(Stdio::inherit()).stderr(log).kill_on_drop(true);
        // In a group of its own it does not get the terminal's Ctrl-C, so its end is never mistaken for a crash.
        command.process_group(0);

        let mut process = command.spawn().map_err(|cause| Error::Process { name: node.name.clone(), cause })?;
        let (pid, lifeline) = (process.id().unwrap_or_default(), process.stdin.take());
        Ok(Self { node, program: program.to_owned(), pid, process, lifeline })
    }

    pub(super) async fn wait(&mut self) -> Result<ExitStatus, Error> {
        self.process.wait().await.map_err(|cause| Error::Process { name: self.node.name.clone(), cause })
    }

    pub async fn stop(mut self) {
        drop(self.lifeline.take());
        if tokio::time::timeout(STOP_TIMEOUT, self.process.wait()).await.is_err() {
            // This fails only if the process has ended meanwhile.
            let _ = self.process.start_kill();
        }
    }

    pub fn last_log_line(&self) -> String {
        let read = || -> io::Result<String> {
            let (mut log, mut tail) = (File::open(&self.node.log)?, Vec::new());
            log.seek(SeekFrom::Start(log.metadata()?.len().saturating_sub(LOG_TAIL_BYTES)))?;
            log.take(LOG_TAIL_BYTES).read_to_end(&mut tail)?;
            Ok(String::from_utf8_lossy(&tail).lines().last().unwrap_or_default().to_owned())
        };
        read().unwrap_or_else(|error| format!("(cannot be read: {error})"))
    }
}
