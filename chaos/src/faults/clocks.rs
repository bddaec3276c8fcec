//! Wrong clocks, within what the design assumes: jumps on a minority, and rates within 10% of each other.

use super::{Blow, Role, Struck};
use quorate_harness::switches::{DRIFT_PERMILLE, JUMP_LOG2_S};

use crate::cluster::until;

/// 1.047 / 0.953 is just under 1.1.
pub(super) const MAX_DRIFT_PERMILLE: i8 = 47;
/// From 2 s, which a node takes for true, to 97 days.
const JUMPS_LOG2_S: [i8; 7] = [1, 3, 4, 6, 12, 17, 23];

impl Blow<'_> {
    pub(super) async fn jump(&mut self) -> Struck {
        let role = if self.random.percent(50) { Role::Leader } else { Role::Any };
        let Some(found) = self.find(role).await else { return Ok(None) };
        let node = &self.cluster().nodes[*self.injector.jumper.get_or_init(|| found.index)];
        let steady = async || (node.switches.get(JUMP_LOG2_S).ok()? == 0 && node.is_running()).then_some(());
        if until(self.time_left(), steady).await.is_none() {
            return Ok(None);
        }
        let (jump, seconds) = self.draw_jump();
        let from = self.cluster().now();
        self.cluster().has_jumped.set(true);
        node.switches.set(JUMP_LOG2_S, jump as u8)?;
        self.hold().await;
        node.switches.set(JUMP_LOG2_S, 0)?;
        Ok(Some((from, format!("{} by {seconds:+} s", node.name))))
    }

    /// Every node runs as fast or as slow as is allowed, and not all the same way.
    pub(super) async fn drift(&mut self) -> Struck {
        let nodes = &self.cluster().nodes;
        let steady = async || self.nodes_are_steady().then_some(());
        if until(self.time_left(), steady).await.is_none() {
            return Ok(None);
        }
        let (odd_one, rate) = (&nodes[self.random.below(nodes.len())], self.sign() * MAX_DRIFT_PERMILLE);
        let from = self.cluster().now();
        for node in nodes {
            node.switches.set(DRIFT_PERMILLE, if node.index == odd_one.index { rate } else { -rate } as u8)?;
        }
        self.lasts *= 2;
        self.hold().await;
        nodes.iter().try_for_each(|node| node.switches.set(DRIFT_PERMILLE, 0))?;
        Ok(Some((from, format!("{} by {:+}%, the rest the other way", odd_one.name, f32::from(rate) / 10.0))))
    }

    /// Whoever has the nodes drift has all of them drift.
    pub(super) fn nodes_are_steady(&self) -> bool {
        self.cluster().nodes[0].switches.get(DRIFT_PERMILLE).is_ok_and(|rate| rate == 0)
    }

    /// The value for the switch, and the seconds that it stands for.
    pub(super) fn draw_jump(&mut self) -> (i8, i64) {
        let (size, sign) = (JUMPS_LOG2_S[self.random.below(JUMPS_LOG2_S.len())], self.sign());
        (sign * size, i64::from(sign) << size)
    }

    fn sign(&mut self) -> i8 {
        if self.random.percent(50) { 1 } else { -1 }
    }
}
