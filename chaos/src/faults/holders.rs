//! What can happen to a holder of a service lease. Each fault strikes as a renewal arrives, when it has the most to lose.

use std::ops::Deref;
use std::time::Duration;

use quorate_harness::switches::{BENT_BOOT_TIME, BENT_MONOTONIC, BENT_WALL, DRIFT_PERMILLE, JUMP_LOG2_S};
use rustix::process::Signal;
use tokio::time::{sleep, sleep_until, timeout};

use super::clocks::MAX_DRIFT_PERMILLE;
use super::{Blow, Claim, Struck};
use crate::cluster::{Effect, Holder, Imposed, Node, Renewal, until};
use crate::history::Library;

const SILENCE: Effect = Effect::Hold { calls: true, replies: true };

/// Keeps other faults from a holder, and has revocations aimed at what it keeps.
struct Victim<'a> {
    holder: &'a Holder,
    node: &'a Node,
    renewal: Renewal,
}

impl<'a> Blow<'a> {
    /// For less than a lease or for more, while requests pile up.
    pub(super) async fn pause_holder(&mut self) -> Struck {
        let Some(victim) = self.victim(|_| true).await else { return Ok(None) };
        let lasts =
            if self.random.percent(40) { self.random.millis(50..400) } else { self.lasts + self.service_lease() / 2 };
        let from = self.cluster().now();
        victim.signal(Signal::STOP)?;
        sleep(lasts).await;
        let waited = victim.has_unanswered_requests();
        victim.signal(Signal::CONT)?;
        Ok(waited.then(|| (from, format!("{}, for {} ms", victim.name(), lasts.as_millis()))))
    }

    /// The holder does not notice. Sometimes its node sees the connection close, which is no release.
    pub(super) async fn cut_holder(&mut self) -> Struck {
        let (effect, how) =
            if self.random.percent(70) { (SILENCE, "silent") } else { (Effect::Strand, "closed at the node's end") };
        self.lasts += self.service_lease() / 2;
        self.part(effect, how).await
    }

    pub(super) async fn disconnect_holder(&mut self) -> Struck {
        self.part(Effect::Refuse, "closed").await
    }

    /// Its clocks mostly run slow and the nodes' fast, which stretches its lease the most. That matters only if the lease
    /// runs out, so it is cut off too.
    pub(super) async fn drift_holder(&mut self) -> Struck {
        let Some(victim) = self.victim(|_| true).await else { return Ok(None) };
        let rate = if self.random.percent(80) { -MAX_DRIFT_PERMILLE } else { MAX_DRIFT_PERMILLE };
        let nodes = if self.nodes_are_steady() { &self.cluster().nodes[..] } else { &[] };
        nodes.iter().try_for_each(|node| node.switches.set(DRIFT_PERMILLE, -rate as u8))?;
        let clocks: &[usize] = match victim.library {
            Library::Rust | Library::Python => &[BENT_BOOT_TIME],
            Library::NodeJs => &[BENT_MONOTONIC, BENT_WALL],
        };
        let struck = self.bend(&victim, (DRIFT_PERMILLE, rate), clocks, format!("{:+}%", f32::from(rate) / 10.0)).await;
        nodes.iter().try_for_each(|node| node.switches.set(DRIFT_PERMILLE, 0))?;
        struck
    }

    /// Only the Node.js library counts by the wall clock, and for the others it must make no difference.
    pub(super) async fn jump_holder(&mut self) -> Struck {
        let Some(victim) = self.victim(|_| true).await else { return Ok(None) };
        let (jump, seconds) = self.draw_jump();
        let clocks: &[usize] = if victim.library == Library::NodeJs { &[BENT_WALL] } else { &[] };
        self.bend(&victim, (JUMP_LOG2_S, jump), clocks, format!("{seconds:+} s")).await
    }

    /// The new process knows nothing of a lease that is still in use. A leader would not be back in time.
    pub(super) async fn restart_holders_node(&mut self) -> Struck {
        let cluster = self.cluster();
        let follows = |node: &Node| cluster.leader().is_some_and(|leader| leader.index != node.index);
        let free = |node: &Node| follows(node) && !node.claimed.get() && node.is_running();
        let Some(victim) = self.victim(free).await else { return Ok(None) };
        let (from, node, cut) = (cluster.now(), Claim::new(victim.node), self.cut(&victim, SILENCE));
        node.kill();
        node.start()?;
        let in_time = victim.renewal.at.elapsed() < self.service_lease();
        sleep_until(victim.renewal.at + self.service_lease() + self.lasts / 4).await;
        Ok((in_time && cut.was_felt()).then(|| (from, victim.name())))
    }

    /// From its node, or from all of them.
    async fn part(&mut self, effect: Effect, how: &str) -> Struck {
        let Some(victim) = self.victim(|_| true).await else { return Ok(None) };
        let everywhere = self.random.percent(30);
        let nodes = (0..self.cluster().nodes.len()).filter(|node| everywhere || *node == victim.node.index);
        let detail = format!("{}, {how}{}", victim.name(), if everywhere { ", from all" } else { "" });
        self.impose(nodes.map(|node| victim.link_to(node)).collect(), effect, detail).await
    }

    /// It counts only if the process has read each of `clocks` meanwhile.
    async fn bend(&self, victim: &Victim<'_>, (switch, value): (usize, i8), clocks: &[usize], by: String) -> Struck {
        clocks.iter().try_for_each(|clock| victim.switches.set(*clock, 0))?;
        let (from, cut) = (self.cluster().now(), self.cut(victim, SILENCE));
        victim.switches.set(switch, value as u8)?;
        sleep(self.service_lease() + self.lasts / 4).await;
        drop(cut);
        sleep((self.lasts / 2).min(self.time_left())).await;
        victim.switches.set(switch, 0)?;
        let seen = clocks.iter().all(|clock| victim.switches.get(*clock).is_ok_and(|read| read != 0));
        Ok(seen.then(|| (from, format!("{} by {by}", victim.name()))))
    }

    fn service_lease(&self) -> Duration {
        self.injector.schedule.service_lease()
    }

    fn cut(&self, victim: &Victim<'_>, effect: Effect) -> Imposed {
        self.cluster().network.impose(vec![victim.link_to(victim.node.index)], effect)
    }

    /// Waits for a free holder to be granted a lease by a node that `fits`, or to be refused one where none is given. The
    /// libraries take turns.
    async fn victim(&self, fits: impl Fn(&Node) -> bool) -> Option<Victim<'a>> {
        let (cluster, turn) = (self.cluster(), &self.injector.holders_turn);
        let next = async || {
            let holder = &cluster.holders[turn.replace(turn.get() + 1) % cluster.holders.len()];
            if holder.claimed.get() || !fits(&cluster.nodes[holder.node()]) {
                return None;
            }
            let mut renewals = holder.renewal.subscribe();
            // A holder in use renews when half of its lease has gone.
            timeout(self.service_lease(), renewals.changed()).await.ok()?.ok()?;
            let renewal = renewals.borrow().filter(|renewal| renewal.ms > 0 || !cluster.grants_leases())?;
            let node = &cluster.nodes[renewal.node];
            (fits(node) && !holder.claimed.replace(true)).then(|| Victim { holder, node, renewal })
        };
        until(self.time_left(), next).await
    }
}

impl Victim<'_> {
    fn name(&self) -> String {
        format!("{} at {}", self.library.name(), self.node.name)
    }
}

impl Deref for Victim<'_> {
    type Target = Holder;

    fn deref(&self) -> &Holder {
        self.holder
    }
}

impl Drop for Victim<'_> {
    fn drop(&mut self) {
        self.holder.claimed.set(false);
    }
}
