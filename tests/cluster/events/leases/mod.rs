//! Service leases, from the node's side.
//!
//! Where time is asserted, it is only that a revocation did not return before a lease ended, which no slowness can fail.

mod answers;
mod derived;
mod holder;
mod incidents;
mod limits;
mod waiting;

use quorate_harness::{Blueprint, Cluster, Credentials};
use serde_json::json;

use self::holder::Holder;

/// A cluster with a client that may hold leases.
async fn start(blueprint: Blueprint) -> (Cluster, Credentials) {
    let cluster = blueprint.flag("--sign-in-limit", 0).start().await;
    let client = cluster.create_client("api-server", json!({ "permissions": ["lease"] })).await;
    (cluster, client)
}
