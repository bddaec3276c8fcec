//! The faults, and the injector that lets a schedule's strikes overlap.
//!
//! Each strike finds its target, does its harm, and undoes it. It is recorded only if there is evidence that it took
//! effect: one that finds no target in time, or whose trap is never sprung, does not count.

mod clocks;
mod disks;
mod holders;
mod links;
mod members;
mod processes;

use std::cell::{Cell, OnceCell};
use std::io;
use std::ops::Deref;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep, sleep_until};

use crate::cluster::{Admin, Cluster, Load, Node, until};
use crate::history::Micros;
use crate::random::Random;
use crate::schedule::{Schedule, Strike};

macro_rules! faults {
    ($($fault:ident $name:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Fault { $($fault,)* }

        impl Fault {
            pub const ALL: &[Self] = &[$(Self::$fault,)*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$fault => $name,)* }
            }
        }
    };
}

faults! {
    KillFollower "kill follower",
    KillLeader "kill leader",
    KillAll "kill all",
    PauseFollower "pause follower",
    PauseLeader "pause leader",
    IsolateLeader "isolate leader",
    IsolateMinority "isolate minority",
    OneWay "one-way partition",
    Bridge "bridge partition",
    LoseReplies "lost replies",
    Delay "delay and jitter",
    ClockJump "clock jump",
    ClockDrift "clock drift",
    FullDisk "full disk",
    FailedFsync "failed fsync",
    PowerCut "power cut",
    PowerCutAll "power cut of all",
    KillInBuild "kill in snapshot build",
    KillInInstall "kill in snapshot install",
    Wipe "wiped disk",
    Remove "remove and add",
    Demote "demote and promote",
    Transfer "leadership transfer",
    LateReplies "late replies",
    SlowDisk "slow disk",
    HungDisk "hung disk",
    SlowMember "slow member",
    Stutter "stuttering member",
    Terminate "orderly stop",
    PauseHolder "pause holder",
    CutHolder "cut holder",
    DisconnectHolder "disconnect holder",
    HolderDrift "holder clock drift",
    HolderJump "holder clock jump",
    RestartUnderHolder "restart under holder",
}

/// A fault that really happened.
#[derive(Debug, Clone)]
pub struct Injected {
    pub fault: Fault,
    pub from: Micros,
    pub to: Micros,
    pub detail: String,
}

/// When a fault began and what it did, if it did anything.
type Struck = io::Result<Option<(Micros, String)>>;

/// What every strike of a schedule shares.
struct Injector<'a> {
    cluster: &'a Cluster,
    admin: &'a Admin,
    end: Instant,
    schedule: &'a Schedule,
    /// Only ever one node, so that the wrong wall clocks are a minority however jumps overlap.
    jumper: OnceCell<usize>,
    /// Counts round the holders.
    holders_turn: Cell<usize>,
}

/// One strike under way.
struct Blow<'a> {
    injector: &'a Injector<'a>,
    lasts: Duration,
    random: Random,
}

#[derive(Clone, Copy)]
enum Role {
    Leader,
    Follower,
    Any,
}

/// Keeps other faults from starting or stopping a node.
struct Claim<'a>(&'a Node);

impl Fault {
    pub fn named(name: &str) -> Result<Self, String> {
        let names = || Self::ALL.iter().map(|fault| fault.name()).collect::<Vec<_>>().join(", ");
        Self::ALL
            .iter()
            .copied()
            .find(|fault| fault.name() == name)
            .ok_or_else(|| format!("it is none of: {}", names()))
    }

    pub fn is_outage(self) -> bool {
        use Fault::*;
        matches!(self, KillLeader | KillAll | PauseLeader | IsolateLeader | PowerCutAll | LateReplies)
    }

    pub fn strikes_holder(self) -> bool {
        use Fault::*;
        matches!(self, PauseHolder | CutHolder | DisconnectHolder | HolderDrift | HolderJump | RestartUnderHolder)
    }

    pub fn changes_members(self) -> bool {
        matches!(self, Self::Wipe | Self::Remove | Self::Demote)
    }
}

/// Returns once the schedule has run its length and every fault has been undone.
pub async fn inject(
    schedule: &Schedule,
    cluster: &Cluster,
    admin: &Admin,
    mut random: Random,
) -> io::Result<Vec<Injected>> {
    let began = Instant::now();
    let (end, holders_turn) = (began + schedule.length, Cell::new(random.below(cluster.holders.len())));
    let injector = &Injector { cluster, admin, end, schedule, jumper: OnceCell::new(), holders_turn };
    let strikes = schedule.strikes.iter().map(|&Strike { fault, at, lasts }| {
        let blow = Blow { injector, lasts, random: random.fork() };
        async move {
            sleep_until(began + at).await;
            let struck = blow.strike(fault).await?;
            Ok(struck.map(|(from, detail)| Injected { fault, from, to: cluster.now(), detail }))
        }
    });
    let injected = join_all(strikes).await;
    sleep_until(injector.end).await;
    injected.into_iter().filter_map(Result::transpose).collect()
}

impl<'a> Blow<'a> {
    async fn strike(mut self, fault: Fault) -> Struck {
        use quorate_harness::switches::{FAIL_FSYNCS, FAIL_WRITES};
        match fault {
            Fault::KillFollower => self.kill(Role::Follower).await,
            Fault::KillLeader => self.kill(Role::Leader).await,
            Fault::KillAll => self.kill_all().await,
            Fault::PauseFollower => self.pause(Role::Follower).await,
            Fault::PauseLeader => self.pause(Role::Leader).await,
            Fault::IsolateLeader => self.isolate_leader().await,
            Fault::IsolateMinority => self.isolate_minority().await,
            Fault::OneWay => self.one_way().await,
            Fault::Bridge => self.bridge().await,
            Fault::LoseReplies => self.lose_replies().await,
            Fault::Delay => self.delay().await,
            Fault::ClockJump => self.jump().await,
            Fault::ClockDrift => self.drift().await,
            Fault::FullDisk => self.break_disk(FAIL_WRITES).await,
            Fault::FailedFsync => self.break_disk(FAIL_FSYNCS).await,
            Fault::PowerCut => self.cut_power_of_one().await,
            Fault::PowerCutAll => self.cut_power_of_all().await,
            Fault::KillInBuild => self.kill_in_build().await,
            Fault::KillInInstall => self.kill_in_install().await,
            Fault::Wipe => self.wipe().await,
            Fault::Remove => self.remove().await,
            Fault::Demote => self.demote().await,
            Fault::Transfer => self.transfer().await,
            Fault::LateReplies => self.release_replies_late().await,
            Fault::SlowDisk => self.slow_disks().await,
            Fault::HungDisk => self.hang_disk().await,
            Fault::SlowMember => self.slow_member().await,
            Fault::Stutter => self.stutter().await,
            Fault::Terminate => self.terminate().await,
            Fault::PauseHolder => self.pause_holder().await,
            Fault::CutHolder => self.cut_holder().await,
            Fault::DisconnectHolder => self.disconnect_holder().await,
            Fault::HolderDrift => self.drift_holder().await,
            Fault::HolderJump => self.jump_holder().await,
            Fault::RestartUnderHolder => self.restart_holders_node().await,
        }
    }

    fn cluster(&self) -> &'a Cluster {
        self.injector.cluster
    }

    fn time_left(&self) -> Duration {
        self.injector.end.saturating_duration_since(Instant::now())
    }

    async fn hold(&self) {
        sleep(self.lasts.min(self.time_left())).await;
    }

    /// Waits for a node of that role that is up and that no fault has claimed.
    async fn find(&mut self, role: Role) -> Option<&'a Node> {
        let cluster = self.cluster();
        let search = async || {
            let leader = cluster.leader().map(|leader| leader.index);
            let fits = |node: &&Node| match role {
                Role::Leader => leader == Some(node.index),
                Role::Follower => leader.is_some_and(|leader| leader != node.index),
                Role::Any => true,
            };
            let free = cluster.nodes.iter().filter(fits).filter(|node| !node.claimed.get() && node.is_running());
            Some(free.collect::<Vec<_>>()).filter(|free| !free.is_empty())
        };
        let free = until(self.time_left(), search).await?;
        self.random.pick(&free).copied()
    }

    async fn claim(&mut self, role: Role) -> Option<Claim<'a>> {
        self.find(role).await.map(Claim::new)
    }

    async fn claim_all(&self) -> Option<Vec<Claim<'a>>> {
        let nodes = &self.cluster().nodes;
        let free = async || nodes.iter().all(|node| !node.claimed.get()).then_some(());
        until(self.time_left(), free).await.map(|()| nodes.iter().map(Claim::new).collect())
    }
}

impl<'a> Claim<'a> {
    fn new(node: &'a Node) -> Self {
        node.claimed.set(true);
        Self(node)
    }
}

impl Deref for Claim<'_> {
    type Target = Node;

    fn deref(&self) -> &Node {
        self.0
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.claimed.set(false);
        self.0.load.send_replace(Load::All);
    }
}
