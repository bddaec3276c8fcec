//! Stopping, killing and pausing processes.

use std::io;
use std::time::Duration;

use rustix::process::Signal;
use tokio::time::{Instant, sleep};

use super::{Blow, Claim, Role, Struck};
use crate::cluster::until;

const STOPPING_TIME: Duration = Duration::from_secs(30);

impl Blow<'_> {
    pub(super) async fn kill(&mut self, role: Role) -> Struck {
        let Some(node) = self.claim(role).await else { return Ok(None) };
        let from = self.cluster().now();
        node.kill();
        self.hold().await;
        node.start()?;
        Ok(Some((from, node.name.clone())))
    }

    pub(super) async fn kill_all(&mut self) -> Struck {
        let Some(nodes) = self.claim_all().await else { return Ok(None) };
        let from = self.cluster().now();
        kill_together(&nodes)?;
        nodes.iter().try_for_each(|node| node.start())?;
        Ok(Some((from, "every node".into())))
    }

    pub(super) async fn pause(&mut self, role: Role) -> Struck {
        let Some(node) = self.claim(role).await else { return Ok(None) };
        let from = self.cluster().now();
        node.signal(Signal::STOP)?;
        self.hold().await;
        node.signal(Signal::CONT)?;
        Ok(Some((from, node.name.clone())))
    }

    /// Pauses that are too short for an election, again and again.
    pub(super) async fn stutter(&mut self) -> Struck {
        let Some(node) = self.claim(Role::Follower).await else { return Ok(None) };
        let (from, end) = (self.cluster().now(), Instant::now() + self.time_left().min(2 * self.lasts));
        while Instant::now() < end {
            node.signal(Signal::STOP)?;
            sleep(self.random.millis(150..350)).await;
            node.signal(Signal::CONT)?;
            sleep(self.random.millis(20..100)).await;
        }
        Ok(Some((from, node.name.clone())))
    }

    /// The node gives its lease back, and goes on answering what it has been asked.
    pub(super) async fn terminate(&mut self) -> Struck {
        let Some(node) = self.claim(Role::Any).await else { return Ok(None) };
        let from = self.cluster().now();
        node.asked_to_stop.set(true);
        node.signal(Signal::TERM)?;
        let stopped = until(STOPPING_TIME, async || (!node.is_running()).then_some(())).await;
        stopped.ok_or_else(|| io::Error::other(format!("{} does not stop", node.name)))?;
        node.start()?;
        Ok(Some((from, node.name.clone())))
    }
}

/// All are stopped first, so that none outlives another by any work.
pub(super) fn kill_together(nodes: &[Claim<'_>]) -> io::Result<()> {
    nodes.iter().try_for_each(|node| node.signal(Signal::STOP))?;
    nodes.iter().for_each(|node| node.kill());
    Ok(())
}
