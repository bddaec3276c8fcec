//! Calls between nodes: gRPC over mutual TLS.

mod heartbeat;
mod links;
mod listen;
mod network;
mod refusals;
mod riding;
mod server;
mod tls;
mod wire;

use std::time::Duration;

pub(crate) use links::{Lane, Links, ProbeError};
pub(crate) use network::Network;
pub(crate) use refusals::Refusals;
pub(crate) use tls::Tls;

/// The metadata that says which cluster, and which of its members, a call is meant for.
const CLUSTER: &str = "quorate-cluster";
const TARGET: &str = "quorate-target";

const MAX_MESSAGE_BYTES: usize = 64 << 20;
/// Enough to keep a fast link with a long round trip full.
const WINDOW_BYTES: u32 = 8 << 20;
/// Pings are what ends a call to a node that has vanished.
const PING_INTERVAL: Duration = Duration::from_secs(1);
