//! A child process that is spoken to in lines, and which dies with its handle.

use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout};
use tokio::time::timeout;

use crate::{Error, wait};

pub struct Program {
    name: &'static str,
    child: Child,
    output: Lines<BufReader<ChildStdout>>,
}

impl Program {
    /// Its standard error is this process's.
    pub fn spawn(name: &'static str, command: Command) -> Result<Self, Error> {
        let mut command = tokio::process::Command::from(command);
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn();
        let mut child = child.map_err(|error| format!("cannot start {name}: {error}"))?;
        let output = BufReader::new(child.stdout.take().ok_or_else(|| format!("{name} has no output"))?).lines();
        Ok(Self { name, child, output })
    }

    pub async fn say(&mut self, line: &str) -> Result<(), Error> {
        let input = self.child.stdin.as_mut().ok_or_else(|| format!("{} has no input", self.name))?;
        let written = input.write_all(format!("{line}\n").as_bytes()).await;
        Ok(written.map_err(|error| format!("cannot write to {}: {error}", self.name))?)
    }

    /// The rest of the next line that starts with `word`.
    pub async fn line(&mut self, word: &str) -> Result<String, Error> {
        while let Some(line) = self.output.next_line().await? {
            if let Some(rest) = line.strip_prefix(word) {
                return Ok(rest.to_owned());
            }
        }
        Err(format!("{} ended early", self.name).into())
    }

    /// [`line`](Self::line), for one that should not be long in coming.
    pub async fn reply(&mut self, word: &str) -> Result<String, Error> {
        timeout(wait::LIMIT, self.line(word)).await.map_err(|_| format!("{} did not say `{word}`", self.name))?
    }

    pub fn id(&self) -> Result<u32, Error> {
        Ok(self.child.id().ok_or_else(|| format!("{} has ended", self.name))?)
    }

    pub fn signal(&self, signal: Signal) -> Result<(), Error> {
        Ok(kill_process(self.pid()?, signal)?)
    }

    /// Sends SIGSTOP, and returns once every thread has stopped.
    pub fn pause(&self) -> Result<(), Error> {
        self.signal(Signal::STOP)?;
        waitid(WaitId::Pid(self.pid()?), WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT)?;
        Ok(())
    }

    /// Closes its input, and waits until it has ended.
    pub async fn end(&mut self) -> Result<(), Error> {
        timeout(wait::LIMIT, self.child.wait()).await.map_err(|_| format!("{} did not end", self.name))??;
        Ok(())
    }

    fn pid(&self) -> Result<Pid, Error> {
        Ok(Pid::from_raw(self.id()?.cast_signed()).ok_or("a process has no id")?)
    }
}
