//! More writes than the cluster can take: who is refused, and who goes first.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::join_all;
use quorate_actors::tenant::Tenant;
use quorate_harness::{Cluster, Credentials, Link, Node, Way, eventually};
use serde_json::json;
use tokio::task::JoinSet;

use super::caller::{Caller, OVERLOADED, PROTOCOLS, Protocol};
use super::one_flood_at_a_time;
use crate::node::metrics::Scrape;
use crate::{one_node, three_nodes};

/// A flood on a busy machine can cost an election, which is no concern of these tests.
const QUORUM_TIMEOUT: &str = "50s";

/// Callers of the tenant `default` who each open sessions, one after another. Dropping it ends them.
struct Flood {
    tally: Arc<Tally>,
    callers: JoinSet<()>,
}

#[derive(Default)]
struct Tally {
    served: AtomicUsize,
    refused: AtomicUsize,
}

impl Flood {
    /// Each of `callers` gives up when it has been refused, or has opened `each`.
    async fn start(node: &Node, protocols: &[Protocol], callers: usize, each: usize) -> Self {
        let mut crowd = Vec::new();
        for protocol in protocols {
            crowd.extend(protocol.crowd(callers / protocols.len(), node, &Credentials::app()).await);
        }
        let tally = Arc::<Tally>::default();
        let open = |number: usize, caller: Caller, tally: Arc<Tally>| async move {
            for _ in 0..each {
                if let Err(refusal) = caller.open_session(&format!("person-{number}")).await {
                    assert_eq!(refusal, OVERLOADED);
                    tally.refused.fetch_add(1, Relaxed);
                    return;
                }
                tally.served.fetch_add(1, Relaxed);
            }
        };
        let callers = crowd.into_iter().enumerate().map(|(number, caller)| open(number, caller, tally.clone()));
        Self { callers: callers.collect(), tally }
    }

    fn served(&self) -> usize {
        self.tally.served.load(Relaxed)
    }

    fn refused(&self) -> usize {
        self.tally.refused.load(Relaxed)
    }

    async fn finish(&mut self) {
        std::mem::take(&mut self.callers).join_all().await;
    }

    /// Fails if any caller has.
    fn stop(mut self) {
        std::iter::from_fn(|| self.callers.try_join_next()).for_each(Result::unwrap);
    }
}

/// Another tenant, with a user `ada`, and a client that `node` knows of.
async fn neighbour<'a>(cluster: &'a Cluster, node: &'a Node) -> (Tenant<'a>, Credentials) {
    let tenant = Tenant::create(cluster, "quiet").await.on(node);
    let client = tenant.add_client("quiet-app", json!({})).await;
    tenant.add_user("ada").await;
    (tenant, client)
}

#[tokio::test]
async fn revocations_operators_and_other_tenants_overtake_a_flood_that_waits_on_a_follower() {
    // More than a node has places and room to wait for.
    const CALLERS: usize = 5_000;
    let _alone = one_flood_at_a_time().await;
    let blueprint = three_nodes().proxied_by_link().flag("--consistency", "quorum");
    let cluster = blueprint.flag("--quorum-timeout", QUORUM_TIMEOUT).flag("--max-queue-wait", "1m").start().await;
    let node = cluster.follower().await;
    let (tenant, client) = neighbour(&cluster, node).await;
    let mut neighbours = Vec::new();
    for protocol in PROTOCOLS {
        let caller = protocol.connect(node, &client).await;
        let token = caller.open_session("grace").await.unwrap();
        tenant.assert_valid(&token).await;
        neighbours.push((caller, token));
    }
    let (own, other) = (node.open_session("edsger").await, node.open_session("edsger").await);
    cluster.assert_valid_everywhere(&other.access_token).await;

    let links: Vec<_> = cluster.others(node).into_iter().map(|peer| cluster.link(node, peer)).collect();
    links.iter().for_each(|link| link.hold(Way::Calls));
    let flood = Flood::start(node, &[Protocol::Http2, Protocol::Grpc], CALLERS, 1).await;
    eventually("the flood has filled the queue", async || (flood.refused() > 0).then_some(())).await;
    links.iter().for_each(|link| link.release(Way::Calls));

    let revoked = join_all(neighbours.iter().map(|(caller, token)| caller.revoke(token)));
    let (revoked, opened, own_revoked, own_refreshed, by_operator) = tokio::join!(
        revoked,
        async { node.acting_as(&client).try_open_session(json!({ "subject": "barbara" })).await },
        node.revoke_session(&own),
        node.refresh(&other),
        node.post("/v1/tenants").bearer(cluster.operator().await).json(json!({ "id": "third" })).outcome(201),
    );

    let ahead = flood.served();
    assert_eq!(revoked, [Ok(()), Ok(()), Ok(())]);
    assert_eq!([opened.err(), own_revoked.err(), own_refreshed.err(), by_operator.err()], [None, None, None, None]);
    assert!(ahead < CALLERS * 3 / 4, "{ahead} of the flood went first");
    flood.stop();
    for (_, token) in &neighbours {
        tenant.assert_revoked(token).await;
    }
}

#[tokio::test]
async fn a_tenant_signs_in_and_revokes_on_every_node_while_another_floods_the_leader() {
    const CALLERS: usize = 2_400;
    let _alone = one_flood_at_a_time().await;
    let cluster = three_nodes().flag("--quorum-timeout", QUORUM_TIMEOUT).start().await;
    let leader = cluster.leader().await;
    let (tenant, client) = neighbour(&cluster, leader).await;

    let flood = Flood::start(leader, &PROTOCOLS, CALLERS, 1_000).await;
    eventually("the flood is being served", async || (flood.served() > 0).then_some(())).await;

    let come_and_go = async |node: &Node, protocol: Protocol| {
        let caller = protocol.connect(node, &client).await;
        let token = caller.open_session("grace").await.unwrap();
        assert_eq!(caller.revoke(&token).await, Ok(()), "{protocol:?} on {}", node.name());
        tenant.assert_revoked(&token).await;
    };
    let visits = cluster.nodes().iter().flat_map(|node| PROTOCOLS.map(|protocol| come_and_go(node, protocol)));
    tokio::join!(join_all(visits), tenant.sign_in("ada"));

    assert!(flood.refused() < CALLERS, "the flood ended too soon");
    flood.stop();
}

#[tokio::test]
async fn writes_are_refused_for_a_long_queue_and_never_for_a_slow_cluster() {
    // Too few to fill the queue, so that only their wait can refuse them.
    const BURST: usize = 3_000;
    let _alone = one_flood_at_a_time().await;
    // With one voter there can be no election, which would excuse everyone who was waiting.
    let blueprint = one_node().proxied().flag("--consistency", "quorum").flag("--max-queue-wait", "50ms");
    let mut cluster = blueprint.flag("--quorum-timeout", QUORUM_TIMEOUT).start().await;
    let learner = cluster.add_node(0);
    let (leader, node) = (cluster.node(0), cluster.node(learner));
    node.set_switch("--learner");
    node.start().await;
    cluster.assert_valid_everywhere(&node.open_session("ada").await.access_token).await;
    leader.slow_inbound(Link { round_trip: Duration::from_secs(1), ..Link::default() });

    let mut usual = Flood::start(node, &[Protocol::Http2], 256, 2).await;
    usual.finish().await;
    assert_eq!((usual.served(), usual.refused()), (512, 0));

    let mut burst = Flood::start(node, &[Protocol::Http2, Protocol::Grpc], BURST, 1).await;
    burst.finish().await;
    assert!(burst.served() > 256 && burst.refused() > 0, "{} of {BURST} were refused", burst.refused());

    let last = node.open_session("ada").await;
    node.validate(&last.access_token).await.unwrap();
    let scrape = Scrape::of(node).await;
    assert_eq!(scrape.value("quorate_shed_total", &["what=request"]), burst.refused() as f64);
    let opened = 2 + usual.served() + burst.served();
    assert_eq!(scrape.value("quorate_live_sessions", &[]), opened as f64, "a refused write has no effect");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_light_load_is_served_when_every_fsync_takes_a_second() {
    let serve = async |timing| {
        let blueprint = three_nodes().flag("--timing", timing).flag("--max-queue-wait", "1ms");
        let cluster = blueprint.flag("--quorum-timeout", QUORUM_TIMEOUT).lay_out();
        let disks: Vec<_> = cluster.nodes().iter().map(Node::use_shim).collect();
        cluster.start_all().await;
        cluster.register_app().await;
        let node = cluster.follower().await;
        let session = node.open_session("ada").await;
        disks.iter().for_each(|disk| disk.set(quorate_harness::switches::SLOW_FSYNC_TENTHS, 10).unwrap());

        let mut load = Flood::start(node, &PROTOCOLS, 30, 2).await;
        let ((), revoked) = tokio::join!(load.finish(), node.revoke_session(&session));

        assert_eq!((load.served(), load.refused(), revoked), (60, 0, Ok(())), "with {timing} timing");
    };
    tokio::join!(serve("lan"), serve("wan"));
}
