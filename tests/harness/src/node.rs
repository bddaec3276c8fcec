//! One `quorate serve` process: its settings, its files, and the faults that it can be made to suffer.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rustix::process::Signal;

use crate::proxy::Proxy;
use crate::switches::{self, Switches};
use crate::{Endpoint, Exit, Link, PortBlock, Process, command, eventually};

/// The most nodes that a cluster can ever have. Each takes a public, a peer and a proxy port.
const MAX_NODES: u16 = 40;

/// Dereferences to its [`Endpoint`]. Every method takes `&self`, so that faults can strike while requests run.
#[derive(Debug)]
pub struct Node {
    name: String,
    binary: Mutex<PathBuf>,
    data_dir: PathBuf,
    log: PathBuf,
    endpoint: Endpoint,
    peer_address: Mutex<SocketAddr>,
    proxy: Option<Proxy>,
    settings: Mutex<Settings>,
    process: Mutex<Option<Process>>,
}

/// What a node is started with.
#[derive(Debug, Clone, Default)]
pub(crate) struct Settings {
    /// `None` is a switch, which takes no value.
    pub(crate) flags: BTreeMap<String, Option<String>>,
    pub(crate) env: BTreeMap<String, String>,
}

impl Node {
    pub(crate) fn new(
        index: usize,
        binary: &Path,
        dir: &Path,
        ports: &PortBlock,
        proxied: bool,
        settings: Settings,
    ) -> Self {
        let slot = u16::try_from(index).ok().filter(|slot| *slot < MAX_NODES).expect("too many nodes");
        let [listen, peer_listen, proxy_listen] = [0, 1, 2].map(|kind| ports.address(kind * MAX_NODES + slot));
        let name = format!("n{}", index + 1);
        let node = Self {
            binary: Mutex::new(binary.to_owned()),
            data_dir: dir.join(&name),
            log: dir.join(format!("{name}.log")),
            endpoint: Endpoint::new(listen),
            peer_address: Mutex::new(if proxied { proxy_listen } else { peer_listen }),
            proxy: proxied.then(|| Proxy::start(proxy_listen, peer_listen)),
            settings: Mutex::new(settings),
            process: Mutex::new(None),
            name,
        };
        node.set_flag("--name", &node.name);
        node.set_flag("--data-dir", &node.data_dir);
        node.set_flag("--listen", listen.to_string());
        node.set_flag("--peer-listen", peer_listen.to_string());
        node
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn data_dir(&self) -> &Path {
        &self.data_dir
    }

    /// Every file in the data folder, at any depth, in order of path.
    pub fn files(&self) -> Vec<PathBuf> {
        let (mut folders, mut files) = (vec![self.data_dir.clone()], Vec::new());
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(folder).expect("list the data folder") {
                let path = entry.expect("list the data folder").path();
                if path.is_dir() { folders.push(path) } else { files.push(path) }
            }
        }
        files.sort();
        files
    }

    /// The address that other nodes dial.
    pub fn peer_address(&self) -> SocketAddr {
        *lock(&self.peer_address)
    }

    /// Listens for peers at another loopback address from the next start on. It tells nobody.
    pub fn move_to(&self, host: Ipv4Addr) {
        assert!(host.is_loopback() && self.proxy.is_none(), "only a node without a proxy moves, and only on loopback");
        lock(&self.peer_address).set_ip(host.into());
        self.set_flag("--peer-listen", self.peer_address().to_string());
    }

    /// Sets or replaces a flag, from the next start on.
    pub fn set_flag(&self, flag: &str, value: impl AsRef<OsStr>) {
        let value = value.as_ref().to_str().expect("a UTF-8 value").to_owned();
        lock(&self.settings).flags.insert(flag.to_owned(), Some(value));
    }

    /// Sets a flag that takes no value, from the next start on.
    pub fn set_switch(&self, flag: &str) {
        lock(&self.settings).flags.insert(flag.to_owned(), None);
    }

    pub fn unset_flag(&self, flag: &str) {
        lock(&self.settings).flags.remove(flag);
    }

    /// Runs another build from the next start on.
    pub fn set_binary(&self, binary: &Path) {
        *lock(&self.binary) = binary.to_owned();
    }

    /// Runs the node under the shim from the next start on, and gives the switches of its disk. Only on Linux.
    pub fn use_shim(&self) -> Switches {
        let control = self.log.with_extension("control");
        let text = |path: &Path| path.to_str().expect("a UTF-8 path").to_owned();
        let shim = switches::shim().expect("find the shim");
        let variables = [("LD_PRELOAD", text(&shim)), (switches::CONTROL_VARIABLE, text(&control))];
        lock(&self.settings).env.extend(variables.map(|(name, value)| (name.to_owned(), value)));
        Switches::create(&control).expect("make the shim's control file")
    }

    pub fn unset_env(&self, name: &str) {
        lock(&self.settings).env.remove(name);
    }

    /// Starts the process, and does not wait for it.
    pub fn spawn(&self) {
        assert!(!self.is_running(), "{} is already running", self.name);
        let settings = lock(&self.settings).clone();
        let mut serve = command(&*lock(&self.binary));
        serve.arg("serve").envs(settings.env);
        for (flag, value) in settings.flags {
            serve.arg(flag).args(value);
        }
        *lock(&self.process) = Some(Process::spawn(&mut serve, &self.log));
    }

    /// Starts the process and waits until it is ready, which takes a quorum.
    pub async fn start(&self) {
        self.spawn();
        self.ready().await;
    }

    /// Starts a process that is expected to end by itself.
    pub async fn run_to_exit(&self) -> Exit {
        self.spawn();
        self.exit().await
    }

    /// Waits until `/livez` answers.
    pub async fn live(&self) {
        self.passes("/livez").await;
    }

    /// Waits until `/readyz` answers 200.
    pub async fn ready(&self) {
        self.passes("/readyz").await;
    }

    /// Waits for the process to end by itself.
    pub async fn exit(&self) -> Exit {
        self.take_process().exit().await
    }

    /// `kill -9`. The process is gone when this returns.
    pub fn kill(&self) {
        self.take_process().signal(Signal::KILL);
    }

    /// SIGTERM, and a wait for the process to end.
    pub async fn terminate(&self) -> Exit {
        self.with_process(|process| process.signal(Signal::TERM));
        self.exit().await
    }

    /// `kill -9`, then [`start`](Self::start).
    pub async fn restart(&self) {
        self.kill();
        self.start().await;
    }

    pub fn pause(&self) {
        self.with_process(Process::pause);
    }

    pub fn resume(&self) {
        self.with_process(|process| process.signal(Signal::CONT));
    }

    /// Removes the data folder of a stopped node.
    pub fn wipe(&self) {
        assert!(!self.is_running(), "{} is still running", self.name);
        fs::remove_dir_all(&self.data_dir).expect("remove the data folder");
    }

    /// Stops peers from reaching this node, so that nothing is replicated to it. It can still call them;
    /// [`Cluster::cut_every_link`](crate::Cluster::cut_every_link) stops that too.
    pub async fn cut_inbound(&self) {
        self.proxy().cut().await;
    }

    pub fn heal(&self) {
        self.proxy().heal();
    }

    /// Slows every connection that peers make to this node, open ones included.
    pub fn slow_inbound(&self, link: Link) {
        self.proxy().shape(link);
    }

    /// The bytes so far, in both directions, on the connections that peers have made to this node.
    pub fn peer_bytes(&self) -> u64 {
        self.proxy().carried_bytes()
    }

    /// Makes this run's writes fail past `bytes` into any file, its log included, as on a full disk.
    #[cfg(target_os = "linux")]
    pub fn limit_file_size(&self, bytes: u64) {
        use rustix::process::{Pid, Resource, Rlimit, prlimit};
        // With no id, the limit would fall on the caller.
        let pid = Pid::from_raw(self.pid().cast_signed()).expect("a process id");
        prlimit(Some(pid), Resource::Fsize, Rlimit { current: Some(bytes), maximum: Some(bytes) })
            .expect("set the limit");
    }

    pub fn is_running(&self) -> bool {
        lock(&self.process).as_mut().is_some_and(Process::is_running)
    }

    pub fn pid(&self) -> u32 {
        self.with_process(|process| process.id())
    }

    /// The output of every run so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// Waits for a line of the log that has each of `phrases`.
    pub async fn logged(&self, phrases: &[&str]) -> String {
        eventually(&format!("{} logs {phrases:?}", self.name), async || {
            let log = self.log();
            let mut whole_lines = log.split_inclusive('\n').filter(|line| line.ends_with('\n'));
            whole_lines.find(|line| phrases.iter().all(|phrase| line.contains(phrase))).map(str::to_owned)
        })
        .await
    }

    /// Waits until the node has held a read lease of this duration, in any of its runs.
    pub async fn holds_lease(&self, duration: Duration) {
        self.logged(&[&format!("holding a read lease of {duration:?}")]).await;
    }

    async fn passes(&self, probe: &str) {
        eventually(&format!("{} passes {probe}", self.name), async || {
            assert!(self.is_running(), "{} has stopped", self.name);
            self.get(probe).try_send().await.ok().filter(|reply| reply.status == 200)
        })
        .await;
    }

    fn proxy(&self) -> &Proxy {
        self.proxy.as_ref().expect("links can be cut only in a cluster built with `proxied`")
    }

    fn take_process(&self) -> Process {
        lock(&self.process).take().unwrap_or_else(|| panic!("{} is not running", self.name))
    }

    fn with_process<T>(&self, act: impl FnOnce(&mut Process) -> T) -> T {
        act(lock(&self.process).as_mut().unwrap_or_else(|| panic!("{} is not running", self.name)))
    }
}

impl Deref for Node {
    type Target = Endpoint;

    fn deref(&self) -> &Endpoint {
        &self.endpoint
    }
}

// A failed assertion must not keep the cluster from cleaning up.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
