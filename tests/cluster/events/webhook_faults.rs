//! Webhooks whose receivers fail, ask for a wait, are gone, or choke on one event.

use std::time::{Duration, SystemTime};

use quorate_actors::operator::{column, time};
use quorate_actors::stand_in::StandIn;
use quorate_actors::tenant::Tenant;
use quorate_actors::webhooks::{path_of, revoke, subscribe};
use quorate_harness::{PortBlock, assert_members, eventually};
use serde_json::{Value, json};

use super::webhooks::drained;
use crate::blueprints::with_loopback::{one_node, three_nodes};
use crate::storage::stored_formats::{RELEASE_1_MEMBER, with_data_folder};

#[tokio::test]
async fn a_retry_is_the_same_message_though_more_events_have_come_and_another_node_leads() {
    let cluster = three_nodes().lay_out();
    // Each event's `expires_at` includes the leeway.
    cluster.nodes().iter().zip(["1s", "2s", "3s"]).for_each(|(node, leeway)| node.set_flag("--leeway", leeway));
    cluster.start_all().await;
    cluster.register_app().await;
    let (leader, receiver) = (cluster.leader().await, StandIn::start().await);
    let default = Tenant::named(&cluster, "default").await.on(cluster.follower().await);
    subscribe(default, &receiver, json!({})).await;
    receiver.answer(429, json!({}));
    revoke(default.node, "first").await;
    receiver.called(1).await;

    revoke(default.node, "second").await;
    receiver.called(receiver.calls().len() + 1).await;
    leader.kill();
    receiver.answer(200, json!({}));

    receiver.accepted_up_to("second").await;
    let calls = receiver.calls();
    let (tries, later): (Vec<_>, Vec<_>) = calls.iter().partition(|call| call.body.contains("first"));
    assert!(tries.len() >= 3);
    for call in &tries {
        assert_eq!((call.header("webhook-id"), &call.body), (calls[0].header("webhook-id"), &calls[0].body));
    }
    assert_ne!(later[0].header("webhook-id"), calls[0].header("webhook-id"));
}

#[tokio::test]
async fn a_410_disables_the_webhook_and_enabling_it_delivers_what_came_meanwhile() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let (gone, witness) = tokio::join!(StandIn::start(), StandIn::start());
    let hook = subscribe(default, &gone, json!({})).await;
    subscribe(default, &witness, json!({})).await;
    assert_members(&hook, json!({ "enabled": true, "disabled_reason": null, "missed_events": 0 }));
    gone.answer(410, json!({}));

    revoke(node, "refused").await;

    let shown = shown_once(default, &hook, |hook| hook["enabled"] == false).await;
    assert_members(&shown, json!({ "disabled_reason": "gone", "pending": true }));
    assert!(time(&shown["disabled_at"]) >= time(&hook["created_at"]));
    assert_members(&default.list("/audit?kind=webhook.gone").await[0], json!({ "target": hook["id"] }));
    gone.answer(200, json!({}));
    node.restart().await;
    revoke(node, "meanwhile").await;
    witness.accepted_up_to("meanwhile").await;
    assert_eq!(gone.calls().len(), 1);

    let enabled = default.patch(&path_of(&hook), json!({ "enabled": true })).await.expect(200);

    assert_members(&enabled, json!({ "enabled": true, "disabled_at": null }));
    assert_eq!(column(&gone.accepted_up_to("meanwhile").await, "subject"), ["refused", "meanwhile"]);
    let disabled = default.patch(&path_of(&hook), json!({ "enabled": false })).await.expect(200);
    assert_members(&disabled, json!({ "enabled": false, "disabled_reason": "admin" }));
}

#[tokio::test]
async fn a_wait_is_kept_whether_it_is_in_seconds_or_a_date() {
    let cluster = one_node().start().await;
    let default = Tenant::named(&cluster, "default").await;
    let mut receivers = Vec::new();
    for status in [429, 503] {
        for wait in ["4", "Tue, 01 Jan 2030 12:00:04 GMT"] {
            let receiver = receivers.push_mut(StandIn::start().await);
            receiver.answer(status, json!({}));
            receiver.say("date", "Tue, 01 Jan 2030 12:00:00 GMT");
            receiver.say("retry-after", wait);
            subscribe(default, receiver, json!({})).await;
        }
    }

    revoke(cluster.node(0), "ada").await;

    for receiver in receivers {
        let calls = receiver.called(2).await;
        assert!(calls[1].at - calls[0].at >= Duration::from_millis(3900), "{calls:?}");
    }
}

#[tokio::test]
async fn a_long_wait_is_cut_to_an_hour_outlasts_the_leader_and_can_be_ended_by_an_admin() {
    let cluster = three_nodes().start().await;
    let (leader, (busy, witness)) = (cluster.leader().await, tokio::join!(StandIn::start(), StandIn::start()));
    let default = Tenant::named(&cluster, "default").await.on(cluster.others(leader)[0]);
    let hook = subscribe(default, &busy, json!({})).await;
    subscribe(default, &witness, json!({})).await;
    busy.answer(429, json!({}));
    busy.say("retry-after", "999999999");

    revoke(default.node, "first").await;

    let retry_at = time(&shown_once(default, &hook, |hook| hook["retry_at"].is_string()).await["retry_at"]);
    let hour = Duration::from_secs(3600);
    assert!((time(&hook["created_at"]) + hour..SystemTime::now() + hour).contains(&retry_at));
    busy.answer(200, json!({}));
    let tries = busy.calls().len();
    leader.kill();
    revoke(cluster.leader().await, "second").await;
    witness.accepted_up_to("second").await;
    assert_eq!(busy.calls().len(), tries);

    default.patch(&path_of(&hook), json!({ "enabled": true })).await.expect(200);
    assert_eq!(column(&busy.accepted_up_to("second").await, "subject"), ["first", "second"]);
}

#[tokio::test]
async fn an_event_that_the_receiver_chokes_on_holds_up_no_other_and_is_not_lost() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let mut hooks = Vec::new();
    for status in [400, 403, 413, 500] {
        let receiver = StandIn::start().await;
        receiver.choke_on("indigestible", status);
        hooks.push((subscribe(default, &receiver, json!({})).await, receiver));
    }

    revoke(node, "indigestible").await;
    for (_, receiver) in &hooks {
        receiver.called(1).await;
    }
    revoke(node, "later").await;

    for (hook, receiver) in &hooks {
        assert_eq!(column(&receiver.accepted_up_to("later").await, "subject"), ["later"]);
        let shown = shown_once(default, hook, |hook| hook["refused_messages"] == 1).await;
        assert_members(&shown, json!({ "pending": true, "missed_events": 0 }));
        receiver.choke_on("something else", 400);
    }
    for (hook, receiver) in &hooks {
        assert_eq!(column(&receiver.accepted_up_to("indigestible").await, "subject"), ["later", "indigestible"]);
        assert_eq!(drained(default, hook).await["refused_messages"], 0);
    }
}

#[tokio::test]
async fn while_a_member_is_of_release_1_deliveries_go_on_and_what_it_could_not_apply_waits() {
    let (cluster, unused) = (with_data_folder(RELEASE_1_MEMBER), PortBlock::claim());
    let node = cluster.node(0);
    node.set_flag("--peers", format!("n1={},old={}", node.peer_address(), unused.address(0)));
    node.set_flag("--outbound-allow", "127.0.0.0/8");
    node.start().await;
    cluster.register_app().await;
    let default = Tenant::named(&cluster, "default").await;
    let (working, busy, gone) = tokio::join!(StandIn::start(), StandIn::start(), StandIn::start());
    busy.answer(429, json!({}));
    busy.say("retry-after", "4");
    gone.answer(410, json!({}));
    let witness = subscribe(default, &working, json!({})).await;
    subscribe(default, &busy, json!({})).await;
    let hook = subscribe(default, &gone, json!({})).await;
    let (path, secret) = (path_of(&hook), format!("{}/secret", path_of(&hook)));

    revoke(node, "first").await;
    gone.called(1).await;
    revoke(node, "second").await;

    assert_eq!(column(&working.accepted_up_to("second").await, "subject"), ["first", "second"]);
    drained(default, &witness).await;
    let tries = gone.called(gone.calls().len() + 1).await;
    assert!(tries.iter().all(|call| call.header("webhook-id") == tries[0].header("webhook-id")), "{tries:?}");
    let tries = busy.called(2).await;
    assert!(tries[1].at - tries[0].at >= Duration::from_millis(3900), "{tries:?}");
    assert_members(&default.get(&path).await.expect(200), json!({ "enabled": true, "pending": true }));
    for refused in [default.patch(&path, json!({ "enabled": false })).await, default.act(&secret).await] {
        assert_eq!(refused.expect(409)["code"], "upgrade_pending");
    }

    cluster.admin(node).await.text("cluster remove old --yes").await;

    shown_once(default, &hook, |hook| hook["disabled_reason"] == "gone").await;
    let tries = gone.calls();
    assert!(tries.iter().all(|call| call.header("webhook-id") == tries[0].header("webhook-id")), "{tries:?}");
    default.act(&secret).await.expect(200);
}

async fn shown_once(tenant: Tenant<'_>, hook: &Value, holds: impl Fn(&Value) -> bool) -> Value {
    let shown = async || Some(tenant.get(&path_of(hook)).await.expect(200)).filter(&holds);
    eventually("the webhook shows what has become of it", shown).await
}
