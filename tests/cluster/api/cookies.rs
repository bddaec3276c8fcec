//! A browser's tabs refresh one session on several nodes.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use quorate_actors::cookies::Jar;
use quorate_actors::tenant::{Tenant, assert_problem};
use quorate_harness::eventually_within;

use crate::blueprints::with_mail::three_nodes;

#[tokio::test]
async fn tabs_on_different_nodes_get_the_same_successor_for_ten_seconds() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    let jar = Jar::sign_in(acme, "ada").await;
    let started = Instant::now();

    let tabs = join_all(cluster.nodes().iter().map(|node| jar.refresh(node).send())).await;

    let successor = Jar::of(&tabs[0]);
    assert_ne!(successor.refresh, jar.refresh);
    for tab in tabs.iter().map(Jar::of) {
        assert_eq!(tab.refresh, successor.refresh);
        acme.assert_valid(&tab.access).await;
    }

    let late = eventually_within(Duration::from_secs(25), "the grace is over", async || {
        Some(jar.refresh(cluster.node(2)).send().await).filter(|reply| reply.status != 200)
    })
    .await;
    assert!(started.elapsed() > Duration::from_secs(9), "the grace lasted {:?}", started.elapsed());
    assert_problem(late, 401, "invalid_grant");
    acme.assert_revoked(&successor.access).await;
}
