//! Guarantee 1 under faults: a node that cannot know answers 503, never "valid".

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use quorate_harness::{Credentials, Endpoint, Failure, eventually, refused};
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn a_paused_follower_never_calls_a_revoked_token_valid() {
    let cluster = three_nodes().start().await;

    for _ in 0..5 {
        let follower = cluster.follower().await;
        let revoker = cluster.others(follower)[0];
        let session = follower.open_session("ada").await;
        follower.validate(&session.access_token).await.unwrap();

        follower.pause();
        revoker.revoke_session(&session).await.unwrap();

        // These wait in the kernel, so the follower wakes to them and to the news at the same moment.
        let questions = join_all((0..10).map(|_| assert_never_valid(follower, &session.access_token)));
        tokio::join!(questions, async {
            revoker.open_session("grace").await;
            follower.resume();
        });
    }
}

#[tokio::test]
async fn a_follower_that_resumes_cut_off_never_calls_a_revoked_token_valid() {
    let cluster = three_nodes().proxied().flag("--quorum-timeout", "2s").start().await;
    let follower = cluster.follower().await;
    let session = follower.open_session("ada").await;
    follower.validate(&session.access_token).await.unwrap();

    follower.pause();
    follower.cut_inbound().await;
    cluster.others(follower)[0].revoke_session(&session).await.unwrap();
    follower.resume();

    // First it can ask the leader for an index that it cannot reach, and then it cannot even ask.
    assert_eq!(follower.validate(&session.access_token).await, Err(Failure::Unavailable));
    cluster.cut_every_link().await;
    assert_eq!(follower.validate(&session.access_token).await, Err(Failure::Unavailable));

    cluster.heal();
    assert_never_valid(follower, &session.access_token).await;
}

#[tokio::test]
async fn a_leader_deposed_in_its_sleep_never_calls_a_revoked_token_valid() {
    let cluster = three_nodes().proxied().flag("--quorum-timeout", "2s").start().await;
    let sleeper = cluster.leader().await;
    let session = sleeper.open_session("ada").await;
    sleeper.validate(&session.access_token).await.unwrap();

    sleeper.pause();
    sleeper.cut_inbound().await;
    cluster.leader().await.revoke_session(&session).await.unwrap();
    cluster.cut_every_link().await;
    sleeper.resume();

    assert_eq!(sleeper.validate(&session.access_token).await, Err(Failure::Unavailable));
    cluster.heal();
    assert_never_valid(sleeper, &session.access_token).await;
}

#[tokio::test]
async fn a_restarted_node_never_answers_from_its_old_disk() {
    let cluster = three_nodes().start().await;
    let follower = cluster.follower().await;
    let session = follower.open_session("ada").await;
    follower.validate(&session.access_token).await.unwrap();

    follower.kill();
    cluster.leader().await.revoke_session(&session).await.unwrap();
    follower.spawn();

    assert_never_valid(follower, &session.access_token).await;
}

#[tokio::test]
async fn without_a_quorum_every_answer_is_a_prompt_503() {
    let cluster = three_nodes().start().await;
    let (survivor, app) = (cluster.leader().await, Credentials::app());
    let session = survivor.open_session("ada").await;
    cluster.others(survivor).into_iter().for_each(|node| node.kill());
    let lapsed = async || survivor.validate(&session.access_token).await.err();
    assert_eq!(eventually("the survivor's lease runs out", lapsed).await, Failure::Unavailable);

    let requests = [
        survivor.post("/v1/validate").bearer(&session.access_token),
        survivor.post("/v1/sessions").basic(&app).json(json!({ "subject": "grace" })),
        survivor.get("/v1/sessions?subject=ada").basic(&app),
        survivor.delete("/v1/subjects/grace/sessions").basic(&app),
        survivor.oauth("token", &[("grant_type", "client_credentials")]),
        survivor.oauth("introspect", &[("token", &session.access_token)]),
    ];
    let asked = Instant::now();
    let replies = join_all(requests.map(|request| request.send())).await;

    assert!(asked.elapsed() < Duration::from_secs(9), "the limit is 5 s, and it took {:?}", asked.elapsed());
    for reply in replies {
        assert_eq!(reply.expect(503).get("valid"), None, "a 503 is not a verdict");
        reply.header("retry-after").parse::<u32>().unwrap();
    }
    eventually("the survivor is not ready", async || (!survivor.is_ready().await).then_some(())).await;
    survivor.get("/health").send().await.expect(503);
    survivor.get("/livez").send().await.expect(200);

    cluster.start_all().await;
    cluster.assert_valid_everywhere(&session.access_token).await;
}

#[tokio::test]
async fn a_stale_read_is_local_and_only_for_a_caller_that_asks() {
    let cluster = three_nodes().proxied().switch("--allow-stale").flag("--quorum-timeout", "2s").start().await;
    let follower = cluster.follower().await;
    let session = follower.open_session("ada").await;
    let stale = json!({ "token": session.access_token, "consistency": "stale" });
    follower.validate(&session.access_token).await.unwrap();

    follower.cut_inbound().await;
    cluster.others(follower)[0].revoke_session(&session).await.unwrap();
    cluster.cut_every_link().await;

    follower.validate_with(stale.clone()).await.expect("this is the guarantee that a stale read gives up");
    assert_eq!(follower.validate(&session.access_token).await, Err(Failure::Unavailable));

    // A node that has passed no barrier since it started cannot say how stale it is.
    follower.kill();
    follower.spawn();
    follower.live().await;
    assert_eq!(follower.validate_with(stale.clone()).await, Err(Failure::Unavailable));

    cluster.heal();
    assert_never_valid(follower, &session.access_token).await;
    assert_eq!(follower.validate_with(stale).await, refused("revoked"));
}

/// Asks until the node gives a verdict, which must be "revoked".
async fn assert_never_valid(node: &Endpoint, token: &str) {
    let verdict = eventually("the node gives a verdict", async || match node.validate(token).await {
        Err(Failure::Unavailable | Failure::NoAnswer(_)) => None,
        verdict => Some(verdict),
    });
    assert_eq!(verdict.await, refused("revoked"));
}
