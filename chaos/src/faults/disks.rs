//! Disks that fail, forget, slow down or hang, and kills in the middle of a snapshot.

use std::io;
use std::time::Duration;

use quorate_harness::switches::{
    DELAYED, FSYNC_MS, HANG, HANG_ALL, KILL_IN_SNAPSHOT_INSTALL, KILL_IN_SNAPSHOT_WRITE, SLOW_FSYNC_TENTHS, TRAP,
    USUAL_FSYNC_MS,
};
use tokio::time::{sleep, timeout};

use super::processes::kill_together;
use super::{Blow, Claim, Role, Struck};
use crate::cluster::{Node, until};

/// The disk is this slow just before a power cut, so that there is something to lose.
const SLOW_FSYNC_MS: u8 = 40;
const TRAP_TIME: Duration = Duration::from_secs(2);
/// After this long a node has noticed that its disk hangs.
const STALL_TIME: Duration = Duration::from_millis(4500);

impl Blow<'_> {
    pub(super) async fn break_disk(&mut self, trap: u8) -> Struck {
        let role = if self.random.percent(20) { Role::Leader } else { Role::Follower };
        let Some(node) = self.claim(role).await else { return Ok(None) };
        let from = self.cluster().now();
        if self.spring(&node, trap).await? {
            // The node is expected to stop by itself. If it does not, the history shows what it went on to promise.
            self.hold().await;
        }
        if !disarm(&node)? {
            return Ok(None);
        }
        node.disk.lose_unsynced(&mut self.random)?;
        node.start()?;
        Ok(Some((from, node.name.clone())))
    }

    pub(super) async fn slow_disks(&mut self) -> Struck {
        let Some(one) = self.find(Role::Any).await else { return Ok(None) };
        let (everywhere, tenths) = (self.random.percent(40), [1, 2, 2, 5, 10][self.random.below(5)]);
        let nodes: Vec<_> = self.cluster().nodes.iter().filter(|node| everywhere || node.index == one.index).collect();
        let detail = format!("{tenths}00 ms at {}", if everywhere { "all" } else { &one.name });
        self.delay_fsyncs(&nodes, (SLOW_FSYNC_TENTHS, tenths), self.lasts.min(self.time_left()), detail).await
    }

    /// Half of these last until the node has noticed, even if the schedule ends first.
    pub(super) async fn hang_disk(&mut self) -> Struck {
        let role = if self.random.percent(50) { Role::Leader } else { Role::Follower };
        let Some(node) = self.claim(role).await else { return Ok(None) };
        let lasts = if self.random.percent(50) { STALL_TIME + self.lasts } else { self.lasts };
        self.delay_fsyncs(&[&node], (HANG, HANG_ALL), lasts, node.name.clone()).await
    }

    async fn delay_fsyncs(
        &self,
        nodes: &[&Node],
        (switch, value): (usize, u8),
        lasts: Duration,
        detail: String,
    ) -> Struck {
        let from = self.cluster().now();
        nodes.iter().try_for_each(|node| node.switches.set(DELAYED, 0).and(node.switches.set(switch, value)))?;
        sleep(lasts).await;
        nodes.iter().try_for_each(|node| node.switches.set(switch, 0))?;
        Ok(nodes.iter().any(|node| node.switches.get(DELAYED).is_ok_and(|felt| felt != 0)).then_some((from, detail)))
    }

    pub(super) async fn cut_power_of_one(&mut self) -> Struck {
        let role = if self.random.percent(20) { Role::Leader } else { Role::Follower };
        let Some(node) = self.claim(role).await else { return Ok(None) };
        self.cut_power(&[node], self.lasts / 2).await
    }

    pub(super) async fn cut_power_of_all(&mut self) -> Struck {
        // With no leader nothing is being written.
        self.find(Role::Leader).await;
        let Some(nodes) = self.claim_all().await else { return Ok(None) };
        self.cut_power(&nodes, Duration::ZERO).await
    }

    pub(super) async fn kill_in_build(&mut self) -> Struck {
        let Some(node) = self.claim(Role::Any).await else { return Ok(None) };
        self.kill_in_snapshot(&node, KILL_IN_SNAPSHOT_WRITE).await
    }

    /// Keeps a follower down until the leader has dropped the log that it needs.
    pub(super) async fn kill_in_install(&mut self) -> Struck {
        let Some(node) = self.claim(Role::Follower).await else { return Ok(None) };
        node.kill();
        let (cluster, admin) = (self.cluster(), self.injector.admin);
        let progress = async |field| admin.get(cluster.leader()?, "/health").await?["checks"]["raft"][field].as_u64();
        let left_behind = async {
            let needed = until(TRAP_TIME, async || progress("applied").await).await?;
            until(TRAP_TIME, async || (progress("purged").await? > needed).then_some(())).await
        };
        let _ = timeout(self.time_left(), left_behind).await;
        node.start()?;
        self.kill_in_snapshot(&node, KILL_IN_SNAPSHOT_INSTALL).await
    }

    async fn kill_in_snapshot(&mut self, node: &Node, trap: u8) -> Struck {
        self.spring(node, trap).await?;
        let from = self.cluster().now();
        let hit = disarm(node)? && node.disk.has_unfinished_file();
        node.start()?;
        Ok(hit.then(|| (from, node.name.clone())))
    }

    async fn cut_power(&mut self, nodes: &[Claim<'_>], dark: Duration) -> Struck {
        nodes.iter().try_for_each(|node| node.switches.set(FSYNC_MS, SLOW_FSYNC_MS))?;
        sleep(self.random.millis(60..160)).await;
        let (from, mut losses) = (self.cluster().now(), Vec::new());
        kill_together(nodes)?;
        for node in nodes {
            node.switches.set(FSYNC_MS, USUAL_FSYNC_MS)?;
            let lost = node.disk.lose_unsynced(&mut self.random)?;
            losses.extend((lost > 0).then(|| format!("{} lost {lost} bytes", node.name)));
        }
        sleep(dark.min(self.time_left())).await;
        nodes.iter().try_for_each(|node| node.start())?;
        Ok((!losses.is_empty()).then(|| (from, losses.join(", "))))
    }

    /// Sets a trap, and waits a while for the node to walk into it.
    async fn spring(&self, node: &Node, trap: u8) -> io::Result<bool> {
        node.switches.set(TRAP, trap)?;
        let limit = TRAP_TIME.min(self.time_left() + TRAP_TIME / 4);
        Ok(until(limit, async || node.is_trapped().then_some(())).await.is_some())
    }
}

/// Says whether the trap was sprung, in which case the node is down.
fn disarm(node: &Node) -> io::Result<bool> {
    node.switches.set(TRAP, 0)?;
    let sprung = node.is_trapped();
    if sprung {
        node.kill();
    }
    Ok(sprung)
}
