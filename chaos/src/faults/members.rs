//! Changes to who is a member, who votes and who leads.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::timeout;

use super::{Blow, Role, Struck};
use crate::cluster::Node;

/// How long past the end of the schedule a change is waited for.
const GRACE: Duration = Duration::from_millis(500);

impl Blow<'_> {
    pub(super) async fn wipe(&mut self) -> Struck {
        let Some(node) = self.claim(Role::Any).await else { return Ok(None) };
        let from = self.cluster().now();
        node.kill();
        node.disk.wipe()?;
        node.start()?;
        Ok(Some((from, node.name.clone())))
    }

    /// The removed node is left to answer clients for a while, and then comes back empty.
    pub(super) async fn remove(&mut self) -> Struck {
        let Some(node) = self.claim(Role::Any).await else { return Ok(None) };
        let from = self.cluster().now();
        node.may_be_removed.set(true);
        if !self.ask("DELETE", &member(&node), Value::Null).await {
            return Ok(None);
        }
        self.hold().await;
        node.kill();
        node.disk.wipe()?;
        node.start()?;
        Ok(Some((from, node.name.clone())))
    }

    pub(super) async fn demote(&mut self) -> Struck {
        let Some(node) = self.find(Role::Any).await else { return Ok(None) };
        let from = self.cluster().now();
        if !self.ask("PATCH", &member(node), json!({ "role": "learner" })).await {
            return Ok(None);
        }
        self.hold().await;
        // Healing asks again if this fails.
        self.ask("PATCH", &member(node), json!({ "role": "voter" })).await;
        Ok(Some((from, node.name.clone())))
    }

    pub(super) async fn transfer(&mut self) -> Struck {
        let Some(heir) = self.find(Role::Follower).await else { return Ok(None) };
        let from = self.cluster().now();
        let done = self.ask("POST", "/v1/admin/cluster/transfer-leader", json!({ "to": heir.name })).await;
        Ok(done.then(|| (from, format!("to {}", heir.name))))
    }

    /// Whether the change is known to have been made.
    async fn ask(&mut self, method: &str, path: &str, body: Value) -> bool {
        let Some(node) = self.find(Role::Any).await else { return false };
        let reply = timeout(self.time_left() + GRACE, self.injector.admin.call(node, method, path, &body)).await;
        matches!(reply, Ok(Some(reply)) if reply.status < 300)
    }
}

fn member(node: &Node) -> String {
    format!("/v1/admin/cluster/members/{}", node.name)
}
