//! One `quorate serve` process under the shim, and the record of every time that it ended without being asked to.

use std::cell::{Cell, RefCell};
use std::fs::{self, File};
use std::io;
use std::net::SocketAddr;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use quorate_harness::switches::{CONTROL_VARIABLE, SPRUNG, SYNCED_EXTENSION, Switches};
use rustix::process::{Pid, Signal, kill_process};
use tokio::sync::watch;

use super::disk::Disk;

pub struct Node {
    pub index: usize,
    pub name: String,
    pub address: SocketAddr,
    pub disk: Disk,
    pub switches: Switches,
    /// Whether a fault has the process to itself.
    pub claimed: Cell<bool>,
    /// Whether the cluster has been asked to remove it. A request that went unanswered may yet be carried out.
    pub may_be_removed: Cell<bool>,
    pub asked_to_stop: Cell<bool>,
    /// What its clients send it, as a load balancer might decide.
    pub load: watch::Sender<Load>,
    pub unasked_exits: RefCell<Vec<String>>,
    log: PathBuf,
    serve: RefCell<Command>,
    process: RefCell<Option<Child>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Load {
    Nothing,
    Validations,
    All,
}

impl Node {
    pub fn new(index: usize, address: SocketAddr, folder: &Path, mut serve: Command) -> io::Result<Self> {
        let name = format!("n{}", index + 1);
        let data = folder.join(&name);
        let (control, log) = (data.with_extension("control"), data.with_extension("log"));
        let output = File::options().create(true).append(true).open(&log)?;
        serve.args(["--name", &name, "--listen", &address.to_string(), "--data-dir"]).arg(&data);
        serve.env(CONTROL_VARIABLE, &control).stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output);
        Ok(Self {
            index,
            name,
            address,
            disk: Disk { synced: control.with_extension(SYNCED_EXTENSION), data },
            switches: Switches::create(&control)?,
            claimed: Cell::default(),
            may_be_removed: Cell::default(),
            asked_to_stop: Cell::default(),
            load: watch::Sender::new(Load::All),
            unasked_exits: RefCell::default(),
            log,
            serve: RefCell::new(serve),
            process: RefCell::default(),
        })
    }

    /// Does nothing if it is running.
    pub fn start(&self) -> io::Result<()> {
        if !self.is_running() {
            self.switches.set(SPRUNG, 0)?;
            self.process.replace(Some(self.serve.borrow_mut().spawn()?));
        }
        Ok(())
    }

    /// Starts it if it is not running, with an empty disk if it may have been removed.
    pub fn revive(&self) -> io::Result<()> {
        if !self.is_running() && self.may_be_removed.get() {
            self.disk.wipe()?;
        }
        self.start()
    }

    pub fn is_running(&self) -> bool {
        let mut process = self.process.borrow_mut();
        if let Some(status) = process.as_mut().and_then(|child| child.try_wait().ok()?) {
            *process = None;
            // A process that is still starting has no handler for the signal yet.
            let obeyed =
                self.asked_to_stop.take() && (status.success() || status.signal() == Some(Signal::TERM.as_raw()));
            if !self.is_trapped() && !obeyed {
                let last_words = last_words(&self.log);
                if !(self.may_be_removed.get() && last_words.contains("removed")) {
                    let exit = format!("{} exited unasked ({status}): {last_words}", self.name);
                    self.unasked_exits.borrow_mut().push(exit);
                }
            }
        }
        process.is_some()
    }

    pub async fn takes(&self, least: Load) {
        // The channel cannot close, because `self` holds the sender.
        let _ = self.load.subscribe().wait_for(|load| *load >= least).await.map(drop);
    }

    /// Whether the process has walked into one of the shim's traps, and so has reason to end.
    pub fn is_trapped(&self) -> bool {
        self.switches.get(SPRUNG).is_ok_and(|sprung| sprung != 0)
    }

    pub fn signal(&self, signal: Signal) -> io::Result<()> {
        // Until it is reaped, which only `is_running` and `kill` do, the id cannot be anyone else's.
        self.process.borrow().as_ref().map_or(Ok(()), |child| Ok(kill_process(Pid::from_child(child), signal)?))
    }

    /// `kill -9`. The process is gone when this returns.
    pub fn kill(&self) {
        if self.is_running()
            && let Some(mut child) = self.process.take()
        {
            // Both fail only if it is gone already.
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
    }
}

pub(super) fn last_words(log: &Path) -> String {
    let log = fs::read(log).unwrap_or_default();
    let log = String::from_utf8_lossy(&log);
    let mut lines: Vec<_> = log.lines().rev().filter(|line| !line.contains("INFO")).take(4).collect();
    lines.reverse();
    lines.join("\n")
}
