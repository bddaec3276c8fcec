//! Members talk over long or slow links, or under an operator's own authority.

use std::fs;
use std::time::{Duration, Instant};

use quorate_harness::{Blueprint, Cluster, Link, Node, Traffic, eventually, pem};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde_json::json;

use super::ALL;
use crate::three_nodes;

const ROUND_TRIP: Duration = Duration::from_millis(200);

#[tokio::test]
async fn wan_timing_keeps_its_leader_and_fails_over_with_200_ms_round_trips() {
    let cluster = three_nodes().proxied().flag("--timing", "wan").lay_out();
    cluster.nodes().iter().for_each(|node| node.slow_inbound(Link { round_trip: ROUND_TRIP, ..Link::default() }));
    cluster.start_all().await;
    cluster.register_app().await;
    let leader = cluster.leader().await;
    let term = leader.raft().await.unwrap().term;

    let started = Instant::now();
    leader.open_session("ada").await;
    assert!(started.elapsed() >= ROUND_TRIP, "the links add no delay");
    let traffic = Traffic::start(&cluster).await;
    traffic.flows().await;
    assert_eq!(cluster.leader().await.raft().await.unwrap().term, term, "an election that nothing called for");

    traffic.withdraw(leader).await;
    assert!(leader.terminate().await.status.success());
    let ledger = traffic.finish().await;

    leader.start().await;
    cluster.leader().await.kill();
    cluster.leader().await;
    ledger.assert_kept(&cluster).await;
}

#[tokio::test]
async fn a_demotion_that_its_leader_left_half_done_keeps_the_member_as_a_learner() {
    // Of four voters, the two that stay and the one that is demoted can finish without the leader.
    let cluster = Blueprint::new(crate::QUORATE, 4).proxied().flag("--timing", "wan").start().await;
    let (leader, token) = (cluster.leader().await, cluster.operator().await);
    let others = cluster.others(leader);
    let demoted = others[2];
    // Each membership in the log names every member's address: the first, the demotion's notice, then the joint one.
    let memberships = |node: &&Node| {
        let logs = node.files().into_iter().filter(|file| file.extension().is_some_and(|extension| extension == "wal"));
        let (log, address) =
            (logs.flat_map(|file| fs::read(file).unwrap()).collect::<Vec<_>>(), demoted.peer_address());
        String::from_utf8_lossy(&log).matches(&address.to_string()).count()
    };
    others.iter().for_each(|node| node.slow_inbound(Link { round_trip: ROUND_TRIP, ..Link::default() }));

    let demote = leader.patch(&format!("/v1/admin/cluster/members/{}", demoted.name())).bearer(token);
    let _unanswered = tokio::join!(demote.json(json!({ "role": "learner" })).try_send(), async {
        let joint = async || others.iter().all(|node| memberships(node) >= 3).then_some(());
        eventually("the joint membership has been logged", joint).await;
        leader.kill();
        cluster.cut_every_link().await;
    });
    others.iter().for_each(|node| node.slow_inbound(Link::default()));
    cluster.heal();
    eventually("the change is finished", async || (memberships(&others[0]) >= 4).then_some(())).await;
    leader.start().await;

    let voters: Vec<_> = cluster.others(demoted).into_iter().map(Node::name).collect();
    cluster.settles(others[0], &voters, &[demoted.name()]).await;
}

#[tokio::test]
async fn writes_go_on_while_a_snapshot_crosses_a_slow_link_and_one_snapshot_is_enough() {
    let cluster = three_nodes().proxied().flag("--snapshot-every", 10).start().await;
    let (leader, laggard) = (cluster.leader().await, cluster.follower().await);
    laggard.kill();
    for subject in 0..120 {
        leader.try_open_session(json!({ "subject": subject.to_string(), "device": "x".repeat(2000) })).await.unwrap();
    }
    let filled = leader.raft().await.unwrap().applied;
    let traffic = Traffic::start(&cluster).await;
    eventually("the log is compacted", async || leader.raft().await.filter(|raft| raft.purged >= filled)).await;

    laggard.slow_inbound(Link { bytes_per_second: Some(64 * 1024), ..Link::default() });
    laggard.spawn();
    let installed = eventually("a snapshot is installed", async || {
        laggard.raft().await.map(|raft| raft.snapshot).filter(|index| *index >= filled)
    })
    .await;
    assert!(leader.raft().await.unwrap().snapshot > installed, "the leader took no later snapshot meanwhile");

    laggard.ready().await;
    laggard.slow_inbound(Link::default());
    traffic.admit(laggard).await;
    traffic.flows().await;
    assert_eq!(laggard.log().matches("installed snapshot").count(), 1);
    traffic.finish().await.assert_kept(&cluster).await;
}

#[tokio::test]
async fn peers_trust_an_operators_own_authority_and_no_other() {
    let mut cluster = three_nodes().lay_out();
    let (own, other) = (authority("own"), authority("other"));
    cluster.nodes().iter().for_each(|node| certify(&cluster, node, &own, &own));
    cluster.start_all().await;
    cluster.register_app().await;
    let [derived, foreign] = [cluster.add_node(0), cluster.add_node(0)].map(|index| cluster.node(index));
    let traffic = Traffic::start(&cluster).await;

    // Both hold the cluster secret, which is no longer enough.
    certify(&cluster, foreign, &own, &other);
    for stranger in [derived, foreign] {
        stranger.spawn();
        let turned_away = || !stranger.is_running() || stranger.log().contains("waiting to form or join");
        eventually("the stranger is turned away", async || turned_away().then_some(())).await;
        assert!(!stranger.is_ready().await);
        if stranger.is_running() {
            stranger.kill();
        }
    }
    cluster.settles(cluster.node(0), ALL, &[]).await;

    certify(&cluster, derived, &own, &own);
    derived.start().await;
    cluster.settles(derived, &["n1", "n2", "n3", "n4"], &[]).await;
    traffic.finish().await.assert_kept(&cluster).await;
}

type Authority = CertifiedIssuer<'static, KeyPair>;

fn authority(name: &str) -> Authority {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

fn certify(cluster: &Cluster, node: &Node, trusted: &Authority, issuer: &Authority) {
    let (key, host) = (KeyPair::generate().unwrap(), node.peer_address().ip().to_string());
    let certificate = CertificateParams::new([host]).unwrap().signed_by(&key, issuer).unwrap();
    for (kind, pem) in [
        ("ca", pem("CERTIFICATE", trusted.der())),
        ("cert", pem("CERTIFICATE", certificate.der())),
        ("key", pem("PRIVATE KEY", &key.serialize_der())),
    ] {
        let path = cluster.dir().join(format!("{}-{kind}.pem", node.name()));
        fs::write(&path, pem).unwrap();
        node.set_flag(&format!("--peer-{kind}-file"), path);
    }
}
