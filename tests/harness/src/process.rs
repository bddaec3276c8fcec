//! A child process whose output goes to a file, and which dies with its handle.

use std::fs::{self, OpenOptions};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};

use crate::eventually;

/// A command for `binary` that inherits none of the caller's Quorate, logging or proxy settings.
pub fn command(binary: impl AsRef<Path>) -> Command {
    let mut command = Command::new(binary.as_ref());
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("QUORATE_")) {
        command.env_remove(name);
    }
    command.env_remove("RUST_LOG").env_remove("HTTPS_PROXY").env_remove("https_proxy");
    command
}

#[derive(Debug)]
pub struct Process {
    child: Child,
    log: PathBuf,
    /// Where this run's output begins: a log is kept across restarts.
    log_start: usize,
}

/// How a process ended, and what it printed.
#[derive(Debug)]
pub struct Exit {
    pub status: ExitStatus,
    pub output: String,
}

impl Process {
    /// Starts `command`, appending both of its output streams to `log`.
    pub fn spawn(command: &mut Command, log: &Path) -> Self {
        let file = OpenOptions::new().create(true).append(true).open(log).expect("open the log");
        let log_start = file.metadata().expect("measure the log").len() as usize;
        command.stdin(Stdio::null()).stdout(file.try_clone().expect("share the log")).stderr(file);
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot start {:?}: {error}", command.get_program()));
        Self { child, log: log.to_owned(), log_start }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn is_running(&mut self) -> bool {
        self.status().is_none()
    }

    pub fn signal(&mut self, signal: Signal) {
        // Once a child has been reaped its id may belong to a stranger.
        assert!(self.is_running(), "the process has already ended:\n{}", self.output());
        kill_process(Pid::from_child(&self.child), signal).expect("signal the process");
    }

    /// Sends SIGSTOP, and returns once every thread has stopped.
    pub fn pause(&mut self) {
        self.signal(Signal::STOP);
        let stopped_or_dead = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        waitid(WaitId::Pid(Pid::from_child(&self.child)), stopped_or_dead).expect("wait for the process to stop");
    }

    /// Everything that this run has printed so far.
    pub fn output(&self) -> String {
        let log = fs::read(&self.log).expect("read the log");
        String::from_utf8_lossy(&log[self.log_start..]).into_owned()
    }

    /// Waits for the process to end by itself.
    pub async fn exit(&mut self) -> Exit {
        let status = eventually("the process ends", async || self.status()).await;
        Exit { status, output: self.output() }
    }

    fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("poll the process")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Both fail only if the process is already gone.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Exit {
    /// Asserts an orderly failure, neither a panic nor a signal, whose message has each of `phrases` in any case.
    #[track_caller]
    pub fn assert_refused(&self, phrases: &[&str]) {
        let Self { status, output } = self;
        assert!(status.code().is_some_and(|code| code != 0), "expected a refusal, got {status}:\n{output}");
        assert!(!output.contains("panicked"), "the process panicked:\n{output}");
        for phrase in phrases {
            assert!(output.to_lowercase().contains(&phrase.to_lowercase()), "no mention of {phrase:?} in:\n{output}");
        }
    }
}
