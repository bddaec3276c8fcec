//! One process of one library under the shim, driven as `tests/holders/README.md` describes.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use quorate_harness::command;
use quorate_harness::switches::{CONTROL_VARIABLE, LEASE_STRETCH, Switches};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, Command};
use tokio::sync::{Mutex, oneshot, watch};
use tokio::time::timeout;

use super::network::Link;
use super::node::last_words;
use super::renewals::Renewal;
use super::{CLIENT_ID, CLIENT_SECRET, PATIENCE};
use crate::history::Library;
use crate::options::Kit;
use crate::random::Random;
use crate::schedule::Schedule;

/// How long a library waits for a node. Under the first it leaves during most faults, and under the second it stays.
const TIMEOUTS_MS: [u64; 2] = [900, 2500];
const DEADLINE_MS: u64 = 3000;

pub struct Holder {
    pub library: Library,
    pub switches: Switches,
    /// Whether a fault has the process to itself.
    pub claimed: Cell<bool>,
    /// The last that reached it.
    pub renewal: watch::Sender<Option<Renewal>>,
    /// The first thing that it did wrong, other than a verdict.
    pub trouble: RefCell<Option<String>>,
    /// What the network knows it as.
    caller: usize,
    first_node: usize,
    log: PathBuf,
    process: RefCell<Child>,
    /// Absent once it has been asked to exit.
    input: Mutex<Option<ChildStdin>>,
    last_id: Cell<u64>,
    unanswered: RefCell<BTreeMap<u64, oneshot::Sender<Value>>>,
}

impl Holder {
    /// `proxies` has its own way to each node. It connects only when it is first asked.
    pub fn start(
        library: Library,
        caller: usize,
        proxies: &[SocketAddr],
        schedule: &Schedule,
        kit: &Kit,
        folder: &Path,
    ) -> io::Result<Self> {
        let mut random = Random::new(schedule.seed ^ (caller as u64) << 32);
        let first_node = (caller + schedule.seed as usize) % proxies.len();
        let mut nodes: Vec<_> = proxies.iter().map(|address| format!("http://{address}")).collect();
        nodes.rotate_left(first_node);
        let mut settings = json!({
            "nodes": nodes,
            "client_id": CLIENT_ID,
            "client_secret": CLIENT_SECRET,
            "timeout_ms": random.pick(&TIMEOUTS_MS).map(|ms| ms * u64::from(schedule.slow_motion)),
            "deadline_ms": DEADLINE_MS,
        });
        if library == Library::Python {
            settings["asyncio"] = random.percent(50).into();
        }

        let files = folder.join(library.name().to_lowercase());
        let (control, log) = (files.with_extension("control"), files.with_extension("log"));
        let switches = Switches::create(&control)?;
        switches.set(LEASE_STRETCH, schedule.slow_motion - 1)?;
        let mut program = program(library, kit);
        program.arg(settings.to_string()).env("LD_PRELOAD", &kit.shim).env(CONTROL_VARIABLE, &control);
        program.env_remove("SABOTAGE").envs(schedule.sabotage.map(|sabotage| ("SABOTAGE", sabotage)));
        program.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(File::create(&log)?).kill_on_drop(true);
        let unstarted = |error| io::Error::other(format!("the {} holder does not start: {error}", library.name()));
        let mut process = program.spawn().map_err(unstarted)?;
        Ok(Self {
            library,
            switches,
            claimed: Cell::default(),
            renewal: watch::Sender::default(),
            trouble: RefCell::default(),
            caller,
            first_node,
            log,
            input: Mutex::new(process.stdin.take()),
            process: RefCell::new(process),
            last_id: Cell::default(),
            unanswered: RefCell::default(),
        })
    }

    /// The node that it is last known to have used.
    pub fn node(&self) -> usize {
        self.renewal.borrow().map_or(self.first_node, |renewal| renewal.node)
    }

    pub fn link_to(&self, node: usize) -> Link {
        (self.caller, node)
    }

    pub fn has_unanswered_requests(&self) -> bool {
        !self.unanswered.borrow().is_empty()
    }

    /// The program's reply. `None` means that it is in [trouble](Self::trouble).
    pub async fn authenticate(&self, token: &str) -> Option<Value> {
        if self.trouble.borrow().is_some() {
            return None;
        }
        let (id, (sender, reply)) = (self.last_id.replace(self.last_id.get() + 1), oneshot::channel());
        self.unanswered.borrow_mut().insert(id, sender);
        let exchange = async {
            let line = format!("{}\n", json!({ "id": id, "token": token }));
            self.input.lock().await.as_mut()?.write_all(line.as_bytes()).await.ok()?;
            reply.await.ok()
        };
        let reply = timeout(PATIENCE, exchange).await.ok().flatten();
        if reply.is_none() {
            self.complain("left a request unanswered");
        }
        reply
    }

    /// Hands each reply to its request. Never returns.
    pub async fn listen(&self) {
        let output = self.process.borrow_mut().stdout.take();
        let mut lines = output.map(|output| BufReader::new(output).lines());
        while let Some(lines) = &mut lines
            && let Ok(Some(line)) = lines.next_line().await
        {
            let reply: Value = serde_json::from_str(&line).unwrap_or_default();
            let request = reply["id"].as_u64().and_then(|id| self.unanswered.borrow_mut().remove(&id));
            match request {
                Some(request) => drop(request.send(reply)),
                None if reply["ready"] == true => {}
                None => self.complain(&format!("printed {line:?}")),
            }
        }
        if self.input.lock().await.is_some() {
            self.complain("exited unasked");
        }
        std::future::pending().await
    }

    pub fn signal(&self, signal: Signal) -> io::Result<()> {
        // A child has no id once it is reaped, so this one cannot be anyone else's.
        let id = self.process.borrow().id().and_then(|id| Pid::from_raw(id.cast_signed()));
        id.map_or(Ok(()), |id| Ok(kill_process(id, signal)?))
    }

    /// Ends its input, on which it must exit in good order.
    pub async fn close(&self) {
        self.input.lock().await.take();
        match super::until(PATIENCE, async || self.process.borrow_mut().try_wait().ok()?).await {
            Some(status) if status.success() => {}
            Some(status) => self.complain(&format!("ended badly ({status})")),
            None => self.complain("does not exit"),
        }
    }

    fn complain(&self, what: &str) {
        let complaint = || format!("the {} holder {what}: {}", self.library.name(), last_words(&self.log));
        self.trouble.borrow_mut().get_or_insert_with(complaint);
        self.unanswered.borrow_mut().clear();
    }
}

fn program(library: Library, kit: &Kit) -> Command {
    let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let interpret = |interpreter: &Path, script: &str| {
        let mut program = command(interpreter);
        program.arg(checkout.join("tests/holders").join(script));
        program.env("PYTHONPATH", checkout.join("libraries/python/src")).env("PYTHONDONTWRITEBYTECODE", "1");
        program
    };
    Command::from(match library {
        Library::Rust => command(&kit.rust_holder),
        Library::Python => interpret(&kit.python, "holder.py"),
        Library::NodeJs => interpret(Path::new("node"), "holder.js"),
    })
}
