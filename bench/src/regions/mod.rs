//! `--rtt`: what each operation costs when every node is a round trip from every other.
//!
//! The client is next to the node that it calls. Few requests are in flight, so that the figures are those of the
//! links and not of a queue. A missed target is printed as such, and does not fail the run.

mod reads;
mod table;
mod writes;

use std::path::Path;
use std::time::Duration;

use quorate_harness::{Blueprint, Cluster, Link, Node};

use self::table::Table;
use crate::cluster::{NODES, term};
use crate::{Error, report};

/// The default with `--timing wan`.
const LEASE: Duration = Duration::from_secs(2);

struct Roles<'a> {
    leader: &'a Node,
    follower: &'a Node,
    learner: &'a Node,
    /// The other follower, which is killed at the end.
    victim: &'a Node,
}

pub async fn run(binary: &Path, round_trip: Duration) -> Result<(), Error> {
    let cluster = start(binary, round_trip).await;
    let (leader, first_term) = (cluster.leader().await, term(&cluster).await?);
    let [follower, victim, learner] = cluster.others(leader)[..] else { return Err("a node is missing".into()) };
    let roles = Roles { leader, follower, learner, victim };

    println!("Server:  {}, {NODES} voters and a learner, --timing wan, leases of {LEASE:?}", binary.display());
    report::machine();
    println!("Links:   a round trip (RTT) of {round_trip:?} between any two nodes, and none to the client");
    println!("Load:    reads on {} connections; writes one at a time", reads::CONNECTIONS);
    let idle = reads::idle_bytes_per_second(&cluster).await;
    println!("Peers:   {idle:.0} bytes/s on all links when idle; the column is what each request adds to that\n");

    let table = Table::start(round_trip);
    reads::measure(&cluster, &roles, idle, &table).await?;
    writes::measure(&roles, &table).await?;
    if term(&cluster).await? != first_term {
        return Err("there was an election, so the roles in the table may be wrong".into());
    }
    Ok(())
}

async fn start(binary: &Path, round_trip: Duration) -> Cluster {
    let blueprint = Blueprint::new(binary, NODES).proxied().flag("--timing", "wan");
    let mut cluster = blueprint.flag("--lease-duration", humantime::format_duration(LEASE)).start().await;
    let learner = cluster.add_node(0);
    cluster.node(learner).set_switch("--learner");
    cluster.node(learner).start().await;
    for node in cluster.nodes() {
        node.holds_lease(LEASE).await;
        node.slow_inbound(Link { round_trip, ..Link::default() });
    }
    cluster
}
