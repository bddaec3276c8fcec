//! Guarantee 1 on a leader that has been replaced and does not know it, when replies from before then reach it late.

use quorate_harness::{Cluster, Failure, Way, eventually};
use serde_json::json;

use crate::three_nodes;

/// Each time that the story is staged, the old replies may still come in an order that does no harm.
const STAGINGS: usize = 2;

#[tokio::test]
async fn late_replies_never_make_a_deposed_leader_take_a_lease() {
    tell("lease").await;
}

#[tokio::test]
async fn late_replies_never_let_a_deposed_leader_pass_the_barrier() {
    tell("quorum").await;
}

async fn tell(consistency: &str) {
    let blueprint = three_nodes().proxied_by_link().flag("--consistency", consistency);
    let cluster = blueprint.flag("--lease-duration", "500ms").flag("--quorum-timeout", "4s").start().await;
    for _ in 0..STAGINGS {
        eventually("old replies reach a deposed leader", async || {
            let staged = stage(&cluster).await;
            cluster.heal();
            cluster.start_all().await;
            staged
        })
        .await;
    }
}

/// Gives `None` if a busy machine spoilt the story: the write came too late, or the connections timed out.
async fn stage(cluster: &Cluster) -> Option<()> {
    let old = cluster.leader().await;
    let (followers, session) = (cluster.others(old), old.try_open_session(json!({ "subject": "ada" })).await.ok()?);
    for follower in &followers {
        cluster.link(old, follower).hold(Way::Replies);
        cluster.link(follower, old).hold(Way::Calls);
    }

    let write = async {
        let written = old.try_open_session(json!({ "subject": "grace" })).await;
        // The first late reply has committed it, and the leader has told both followers so in an empty append. This
        // reply is as old, and must not be taken for an answer to that.
        cluster.link(old, followers[1]).release(Way::Replies);
        written.ok()
    };
    let revoke_and_ask = async {
        // It is carried out by whichever of the two is elected.
        followers[0].revoke_session(&session).await.ok()?;
        followers.iter().for_each(|follower| cluster.link(old, follower).hold(Way::Calls));
        let (verdict, ()) = tokio::join!(old.validate(&session.access_token), async {
            // A round trip, by the end of which the validation is waiting.
            old.live().await;
            cluster.link(old, followers[0]).release(Way::Replies);
        });
        assert!(matches!(verdict, Err(Failure::Unavailable | Failure::Refused(_))), "the old leader said {verdict:?}");
        Some(())
    };
    let (written, asked) = tokio::join!(write, revoke_and_ask);
    written.and(asked)
}
