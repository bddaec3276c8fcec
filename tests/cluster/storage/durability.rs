//! Guarantee 5: what was acknowledged survives `kill -9`, and a write that is retried across it applies once.
//!
//! A killed process loses its memory but not the kernel's page cache, so these tests cannot see a missing fsync.

use std::cell::{Cell, RefCell};

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use quorate_harness::{Cluster, Credentials, Endpoint, Failure, Tokens, eventually, refused};
use serde_json::json;

use crate::three_nodes;

const WORKERS_PER_NODE: usize = 3;

#[tokio::test]
async fn killing_the_leader_under_load_loses_nothing_acknowledged() {
    let cluster = three_nodes().flag("--snapshot-every", 100).start().await;
    let load = Load::default();

    load.during(&cluster, async {
        for _ in 0..2 {
            load.progress().await;
            let leader = cluster.leader().await;
            leader.kill();
            load.progress().await;
            leader.start().await;
        }
    })
    .await;

    load.assert_nothing_lost(&cluster).await;
}

#[tokio::test]
async fn killing_every_node_under_load_loses_nothing_acknowledged() {
    let cluster = three_nodes().flag("--snapshot-every", 100).start().await;
    let keys = cluster.node(0).jwks().await;
    let load = Load::default();

    load.during(&cluster, async {
        for _ in 0..2 {
            load.progress().await;
            cluster.kill_all();
            cluster.start_all().await;
        }
    })
    .await;

    load.assert_nothing_lost(&cluster).await;
    assert_eq!(cluster.node(0).jwks().await, keys);
}

#[tokio::test]
async fn writes_in_flight_when_the_leader_dies_succeed_and_apply_once() {
    let cluster = three_nodes().flag("--quorum-timeout", "20s").start().await;
    let leader = cluster.leader().await;
    let followers = cluster.others(leader);
    let (rounds, done) = (Cell::new(0), Cell::new(false));

    // No worker retries. A refresh that the cluster applied twice would be a replay, and an opening a spare session.
    let work = async |worker: usize| {
        let (node, subject) = (followers[worker % 2], format!("worker-{worker}"));
        let (mut tokens, mut opened) = (node.open_session(&subject).await, 1);
        while !done.get() {
            tokens = node.refresh(&tokens).await.unwrap();
            if worker < 4 {
                node.open_session(&subject).await;
                opened += 1;
            }
            rounds.set(rounds.get() + 1);
        }
        let revoke_all = node.delete(&format!("/v1/subjects/{subject}/sessions")).basic(&Credentials::app());
        assert_eq!(revoke_all.send().await.expect(200)["revoked_count"], opened);
    };
    tokio::join!(join_all((0..12).map(work)), async {
        eventually("the workers are busy", async || (rounds.get() > 50).then_some(())).await;
        leader.kill();
        let at_the_kill = rounds.get();
        eventually("the workers go on", async || (rounds.get() > at_the_kill + 50).then_some(())).await;
        done.set(true);
    });
}

/// Workers that open, refresh and revoke sessions on every node, and a record of what was acknowledged to them.
#[derive(Default)]
struct Load {
    live: RefCell<Vec<Tokens>>,
    revoked: RefCell<Vec<Tokens>>,
    done: Cell<bool>,
}

impl Load {
    async fn during(&self, cluster: &Cluster, faults: impl Future<Output = ()>) {
        let nodes = cluster.nodes().iter().cycle().take(3 * WORKERS_PER_NODE);
        tokio::join!(join_all(nodes.enumerate().map(|(worker, node)| self.work(worker, node))), async {
            faults.await;
            self.done.set(true);
        });
    }

    /// Waits for more of both kinds of acknowledgement.
    async fn progress(&self) {
        let count = || self.live.borrow().len().min(self.revoked.borrow().len());
        let target = count() + 20;
        eventually("the load makes progress", async || (count() >= target).then_some(())).await;
    }

    async fn assert_nothing_lost(&self, cluster: &Cluster) {
        let (live, revoked) = (self.live.take(), self.revoked.take());
        let still_live = async |tokens| {
            let Tokens { access_token, .. } = &tokens;
            cluster.assert_valid_everywhere(access_token).await;
            cluster.node(0).refresh(&tokens).await.expect("the acknowledged generation is the current one");
        };
        let still_revoked = async |tokens: Tokens| {
            cluster.assert_revoked_everywhere(&tokens.access_token).await;
            assert_eq!(cluster.node(1).refresh(&tokens).await, refused("invalid_grant"));
        };
        stream::iter(live).for_each_concurrent(16, still_live).await;
        stream::iter(revoked).for_each_concurrent(16, still_revoked).await;
    }

    async fn work(&self, worker: usize, node: &Endpoint) {
        for round in (0..).take_while(|_| !self.done.get()) {
            match self.one_session(node, &format!("subject-{worker}-{round}"), round % 3).await {
                Ok(()) => {}
                // The outcome is unknown, so that session proves nothing either way.
                Err(Failure::Unavailable | Failure::NoAnswer(_)) => {
                    eventually("the node is back", async || (self.done.get() || node.is_ready().await).then_some(()))
                        .await;
                }
                Err(failure) => panic!("worker {worker}, round {round}: {failure:?}"),
            }
        }
    }

    async fn one_session(&self, node: &Endpoint, subject: &str, fate: usize) -> Result<(), Failure> {
        let opened = node.try_open_session(json!({ "subject": subject })).await?;
        let (record, tokens) = match fate {
            0 => (&self.revoked, node.revoke_session(&opened).await.map(|()| opened)?),
            1 => (&self.live, node.refresh(&opened).await?),
            _ => (&self.live, opened),
        };
        record.borrow_mut().push(tokens);
        Ok(())
    }
}
