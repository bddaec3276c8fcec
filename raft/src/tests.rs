//! What takes members that differ from each other: a mix of releases, and a replica with a bug. They are real nodes on
//! loopback, each on a runtime of its own so that it can be killed.

use std::io;
use std::net::TcpListener;
use std::ops::Deref;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

use crate::{
    Applied, ClusterSecret, Config, Machine, Node, Peer, Position, Seed, Stopped, Timing, Unavailable, Undecodable,
};

#[test]
fn a_new_kind_of_command_waits_until_every_member_knows_it() {
    let site = Site::new();
    let (first, _second, old) = (site.start::<2, 1>(0), site.start::<2, 1>(1), site.start::<1, 1>(2));
    eventually(|| first.add(1).ok());
    assert_eq!(first.add(2), Err(Unavailable::UpgradePending));

    // A member that is down would meet the command when it came back.
    old.stop();
    eventually(|| first.add(1).ok());
    assert_eq!(first.add(2), Err(Unavailable::UpgradePending));

    let upgraded = site.start::<2, 1>(2);
    eventually(|| first.add(2).ok());

    upgraded.stop();
    let _rolled_back = site.start::<1, 1>(2);
    eventually(|| (first.add(2) == Err(Unavailable::UpgradePending)).then_some(()));
    eventually(|| (first.0.topology().common_format() == Some(1)).then_some(()));
}

#[test]
fn a_replica_that_differs_from_the_majority_raises_the_alarm_and_stops_for_good() {
    let site = Site::new();
    let (sound, second, odd) = (site.start::<1, 1>(0), site.start::<1, 1>(1), site.start::<1, 2>(2));
    eventually(|| sound.add(1).ok());

    // Nobody asks for the comparison: it rides on a later write.
    let why = eventually(|| {
        let _ = sound.add(1);
        odd.runtime.block_on(async { tokio::time::timeout(Duration::from_millis(1500), odd.stopped()).await }).ok()
    });
    assert!(matches!(why, Stopped::Diverged(_)), "{why}");
    assert!(sound.status().state_mismatch || second.status().state_mismatch);

    odd.stop();
    let refusal = site.try_start::<1, 2>(2).err().unwrap();
    assert!(refusal.to_string().contains("differed from the majority's"), "{refusal}");
    eventually(|| sound.add(1).ok());
}

/// Adds `STEP` for each command.
#[derive(Clone, Default)]
struct Counter<const FORMAT: u32, const STEP: u8>(u8);

impl<const FORMAT: u32, const STEP: u8> Machine for Counter<FORMAT, STEP> {
    type Importer = Self;

    const FORMAT: u32 = FORMAT;

    fn apply(&mut self, _: &[u8], _: Position) -> Result<Applied, Undecodable> {
        self.0 = self.0.wrapping_add(STEP);
        Ok(Applied { outcome: Bytes::new(), fence: 0 })
    }

    fn export(self, sink: &mut dyn FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
        sink(&[self.0])
    }
}

impl<const FORMAT: u32, const STEP: u8> crate::Importer<Self> for Counter<FORMAT, STEP> {
    fn add(&mut self, record: &[u8]) -> Result<(), Undecodable> {
        self.0 = record[0];
        Ok(())
    }

    fn finish(self) -> Result<Self, Undecodable> {
        Ok(self)
    }
}

/// Three places for a node. Each keeps its port while its node is down.
struct Site {
    dir: TempDir,
    secret: ClusterSecret,
    listeners: [TcpListener; 3],
}

struct Running<M: Machine> {
    node: Node<M>,
    runtime: Runtime,
}

impl Site {
    fn new() -> Self {
        let secret = ClusterSecret::parse(&ClusterSecret::generate().unwrap()).unwrap();
        Self {
            dir: TempDir::new().unwrap(),
            secret,
            listeners: [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap()),
        }
    }

    fn start<const FORMAT: u32, const STEP: u8>(&self, place: usize) -> Running<Counter<FORMAT, STEP>> {
        self.try_start(place).unwrap()
    }

    fn try_start<const FORMAT: u32, const STEP: u8>(
        &self,
        place: usize,
    ) -> Result<Running<Counter<FORMAT, STEP>>, crate::StartError> {
        let peer =
            |at: usize| Peer { name: format!("n{at}"), address: self.listeners[at].local_addr().unwrap().to_string() };
        let Peer { name, address } = peer(place);
        let config = Config {
            data_dir: self.dir.path().join(&name),
            name,
            secret: self.secret.clone(),
            previous_secret: None,
            peer_identity: None,
            learner: false,
            region: None,
            state_check_interval: Duration::from_secs(3),
            advertise: address,
            seed: Seed::Peers((0..3).map(peer).collect()),
            timing: Timing::Lan,
            lease: None,
            quorum_timeout: Duration::from_secs(5),
            snapshot_every: Some(1000),
        };
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = self.listeners[place].try_clone().unwrap();
        listener.set_nonblocking(true).unwrap();
        let node = runtime.block_on(async { Node::start(config, listener.try_into().unwrap()).await })?;
        Ok(Running { node, runtime })
    }
}

impl<M: Machine> Running<M> {
    fn add(&self, format: u32) -> Result<Bytes, Unavailable> {
        let claim = crate::Claim { priority: crate::Priority::Normal, share: crate::Share::of(()), patience: None };
        self.runtime.block_on(async { self.propose(self.admit(claim).await?, Bytes::new(), format, "test").await })
    }

    fn stop(self) {
        self.runtime.block_on(self.shutdown());
    }
}

impl<M: Machine> Deref for Running<M> {
    type Target = Node<M>;

    fn deref(&self) -> &Node<M> {
        &self.node
    }
}

fn eventually<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(started.elapsed() < Duration::from_secs(60), "timed out");
        std::thread::sleep(Duration::from_millis(25));
    }
}
