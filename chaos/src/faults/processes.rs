//! Killing and pausing processes.

use std::io;

use rustix::process::Signal;

use super::{Blow, Claim, Role, Struck};

impl Blow<'_> {
    pub(super) async fn kill(&mut self, role: Role) -> Struck {
        let Some(node) = self.claim(role).await else { return Ok(None) };
        let from = self.cluster().now();
        node.kill();
        self.linger().await;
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
        self.linger().await;
        node.signal(Signal::CONT)?;
        Ok(Some((from, node.name.clone())))
    }
}

/// All are stopped first, so that none outlives another by any work.
pub(super) fn kill_together(nodes: &[Claim<'_>]) -> io::Result<()> {
    nodes.iter().try_for_each(|node| node.signal(Signal::STOP))?;
    nodes.iter().for_each(|node| node.kill());
    Ok(())
}
