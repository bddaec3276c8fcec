//! What the revocation feed says, and to whom.

use std::time::{Duration, UNIX_EPOCH};

use futures_util::future::join_all;
use quorate_actors::clock::wall_time;
use quorate_actors::operator::{column, kid, text, time};
use quorate_actors::policies::{may, policy};
use quorate_actors::reader::{TRANSPORTS, Transport, epoch_and_number};
use quorate_actors::tenant::Tenant;
use quorate_harness::{Credentials, assert_members, eventually, jwt};
use serde_json::{Value, json};

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn each_kind_of_event_comes_in_order_live_and_in_the_current_set() {
    let cluster = one_node().start().await;
    let (node, default, app) = (cluster.node(0), Tenant::named(&cluster, "default").await, Credentials::app());
    default.add_user_with("ada", json!({ "email_verified": true })).await;
    default.patch("/clients/quorate:default", json!({ "token_profile": { "sub": "email" } })).await.expect(200);
    default.add_template("staff", policy("wiki:read")).await;
    let (session, token) = (default.sign_in("ada").await, node.client_token().await.unwrap());
    let doomed = node.acting_as(&cluster.create_client("doomed", json!({})).await).client_token().await.unwrap();
    let ((mut sse, _), (mut grpc, _)) = tokio::join!(Transport::Sse.join(node, &app), Transport::Grpc.join(node, &app));

    node.post("/v1/auth/logout").bearer(&session.access_token).send().await.expect(204);
    node.revoke(&token).await.unwrap();
    default.delete("/clients/doomed").await.expect(204);
    default.grant("ada", "reader", policy("reports:read")).await;
    default.put("/policies/staff", policy("wiki:write")).await.expect(200);
    let leaked = node.post(&format!("/v1/admin/keys/{}/leaked", kid(&token)));
    leaked.bearer(cluster.operator().await).send().await.expect(200);

    let events = sse.catch_up().await;
    let (client, tenant) = ("quorate:default", "default");
    let expected = [
        json!({ "type": "session_revoked", "session_id": session.session_id, "subject": "ada", "client_id": client }),
        json!({ "type": "token_revoked", "jti": jwt::claims(&token)["jti"], "client_id": "app" }),
        json!({ "type": "client_revoked", "client_id": "doomed" }),
        json!({ "type": "policy_changed", "subject": "ada" }),
        json!({ "type": "policy_changed", "subject": null }),
        json!({ "type": "key_revoked", "kid": kid(&token) }),
    ];
    assert_eq!(events.len(), expected.len(), "{events:#?}");
    for (event, expected) in events.iter().zip(expected) {
        assert_members(event, expected);
        assert_eq!(event["tenant_id"].as_str(), (event["type"] != "key_revoked").then_some(tenant));
        assert!(time(&event["at"]) <= wall_time());
    }
    assert!(column(&events, "id").into_iter().map(epoch_and_number).is_sorted_by(|a, b| a.0 == b.0 && a.1 < b.1));
    assert!(!text(&events[0]["reason"]).is_empty());
    let covered = |token: &str| text(&jwt::claims(token)["jti"]).starts_with(text(&events[2]["jti_prefix"]));
    assert!(covered(&doomed) && !covered(&token));
    for (index, token) in
        [(0, &session.access_token), (1, &token), (2, &doomed), (3, &session.access_token), (5, &token)]
    {
        let exp = UNIX_EPOCH + Duration::from_secs(jwt::claims(token)["exp"].as_u64().unwrap());
        assert!(time(&events[index]["expires_at"]) >= exp, "{} ends before its token", events[index]);
    }

    assert_eq!(grpc.catch_up().await, events);
    for transport in TRANSPORTS {
        let (_, current) = transport.join(node, &app).await;
        assert!(current.ends_with(&events), "{current:#?}");
    }
}

#[tokio::test]
async fn every_way_to_end_a_session_is_told() {
    let cluster = one_node().flag("--max-sessions-per-subject", 2).flag("--sweep-interval", "200ms").start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let doomed = node.acting_as(&cluster.create_client("doomed", json!({})).await);
    default.import(&["locked", "deleted", "reset"]).await;
    let mut sessions = vec![doomed.open_session("orphan").await];
    for subject in ["by-id", "by-token", "by-subject", "replayed", "crowded", "locked", "deleted", "reset"] {
        sessions.push(node.open_session(subject).await);
    }
    let (mut reader, _) = Transport::Sse.join(node, &Credentials::app()).await;

    node.revoke_session(&sessions[1]).await.unwrap();
    node.revoke(&sessions[2].refresh_token).await.unwrap();
    default.delete("/sessions?subject=by-subject").await.expect(200);
    node.refresh(&sessions[4]).await.unwrap();
    node.refresh(&sessions[4]).await.unwrap_err();
    tokio::join!(node.open_session("crowded"), node.open_session("crowded"));
    default.act("/users/locked/lock").await.expect(200);
    default.delete("/users/deleted").await.expect(204);
    default.patch("/users/reset", json!({ "password": "a-new-password-77c1" })).await.expect(200);
    default.delete("/clients/doomed").await.expect(204);

    let mut told = Vec::new();
    eventually("the deleted client's session is swept", async || {
        told.extend(reader.catch_up().await.into_iter().filter(|event| event["type"] == "session_revoked"));
        told.iter().any(|event| event["subject"] == "orphan").then_some(())
    })
    .await;
    sessions.rotate_left(1);
    assert_eq!(column(&told, "session_id"), sessions.iter().map(|one| &one.session_id).collect::<Vec<_>>());
}

#[tokio::test]
async fn a_policy_change_names_its_user_and_comes_after_the_position_of_earlier_checks() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let ada = default.enter("ada").await;
    default.import(&["bob", "eve"]).await;
    default.add_template("staff", policy("wiki:read")).await;
    let position = async || text(&default.decide(&ada, may("wiki:read")).await["position"]).to_owned();
    let before = position().await;

    default.assign("staff", &["ada", "bob"]).await.expect(200);
    default.assign("staff", &["eve", "nobody"]).await;
    default.delete("/users/bob/policies/staff").await.expect(204);
    default.patch("/users/ada", json!({ "roles": ["editor"] })).await.expect(200);
    default.delete("/users/eve").await.expect(204);
    default.delete("/policies/staff").await.expect(204);

    let events = Transport::Sse.open(node, &Credentials::app(), Some(&before)).await.unwrap().catch_up().await;
    assert_eq!(column(&events, "type"), ["policy_changed"; 6]);
    let subjects: Vec<_> = events.iter().map(|event| &event["subject"]).collect();
    assert_eq!(json!(subjects), json!(["ada", "bob", "bob", "ada", "eve", null]));
    assert!(epoch_and_number(&position().await).1 >= epoch_and_number(text(&events[5]["id"])).1);
}

#[tokio::test]
async fn a_client_reads_only_its_own_tenants_events() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let (app, theirs) = (Credentials::app(), acme.add_client("theirs", json!({})).await);
    let (mut live, _) = Transport::Grpc.join(node, &theirs).await;
    let start = live.last_id.clone();
    for (client, subject) in [(&app, "ours"), (&theirs, "theirs"), (&app, "ours")] {
        let node = node.acting_as(client);
        node.revoke_session(&node.open_session(subject).await).await.unwrap();
    }

    assert_eq!(column(&live.catch_up().await, "subject"), ["theirs"]);
    let mut resumed = Transport::Sse.open(node, &app, start.as_deref()).await.unwrap();
    assert_eq!(column(&resumed.catch_up().await, "subject"), ["ours", "ours"]);
    assert_eq!(column(&Transport::Sse.join(node, &theirs).await.1, "subject"), ["theirs"]);

    let wrong = Credentials { secret: theirs.secret.clone(), ..app };
    for transport in TRANSPORTS {
        assert_eq!(transport.open(node, &wrong, None).await.err().unwrap(), "invalid_client");
    }
    node.get("/v1/revocations").send().await.expect_problem(401);
    node.get("/v1/revocations").bearer(&acme.enter("ada").await).send().await.expect_problem(401);

    acme.delete("").await.expect(204);
    let successor = Tenant::create(&cluster, "acme").await.add_client("successor", json!({})).await;
    let (_, inherited) = Transport::Sse.join(node, &successor).await;
    assert!(inherited.iter().all(|event| event["subject"] != "theirs"), "{inherited:#?}");
}

#[tokio::test]
async fn a_suspension_is_in_the_current_set_once_the_tenant_is_back() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let client = acme.add_client("orders", json!({})).await;
    let before = [node.acting_as(&client).client_token().await.unwrap(), acme.enter("ada").await];

    acme.act("/suspend").await.expect(200);
    assert_eq!(Transport::Sse.open(node, &client, None).await.err().unwrap(), "tenant_suspended");
    acme.act("/resume").await.expect(200);

    let after = [node.acting_as(&client).client_token().await.unwrap(), acme.sign_in("ada").await.access_token];
    let (_, current) = Transport::Sse.join(node, &client).await;
    let refuses = |token: &str| {
        let jti = jwt::claims(token)["jti"].take();
        current.iter().filter_map(|event| event["jti_prefix"].as_str()).any(|prefix| text(&jti).starts_with(prefix))
    };
    assert!(refuses(&before[0]) && !refuses(&after[0]) && !refuses(&after[1]), "{current:#?}");
    assert!(current.iter().any(|event| event["client_id"] == "quorate:acme"), "{current:#?}");
}

#[tokio::test]
async fn an_id_that_the_cluster_never_gave_gets_a_reset() {
    let cluster = one_node().start().await;
    let (node, app) = (cluster.node(0), Credentials::app());
    node.revoke_session(&node.open_session("ada").await).await.unwrap();
    let (_, current) = Transport::Sse.join(node, &app).await;
    let (epoch, number) = epoch_and_number(text(&current[0]["id"]));
    let other_epoch = epoch.replace(|_| true, "1");

    for id in [format!("{other_epoch}-{number}"), format!("{epoch}-{}", number + 1_000_000_000), "nonsense".into()] {
        let resume = async |transport: Transport| -> Vec<Value> {
            transport.open(node, &app, Some(&id)).await.unwrap().catch_up().await
        };
        for events in <[_; 2]>::from(tokio::join!(resume(Transport::Sse), resume(Transport::Grpc))) {
            assert_eq!((text(&events[0]["type"]), &events[1..]), ("reset", &current[..]), "after {id}");
        }
    }
}

#[tokio::test]
async fn readers_of_both_kinds_share_one_limit_and_one_that_leaves_makes_room() {
    let cluster = one_node().flag("--max-feed-readers", 2).start().await;
    let (node, app) = (cluster.node(0), Credentials::app());
    let mut readers = join_all(TRANSPORTS.map(async |transport| transport.open(node, &app, None).await.unwrap())).await;

    let refusal = node.get("/v1/revocations").basic(&app).send().await;

    let problem = refusal.expect_problem(503);
    assert!(refusal.header("retry-after").parse::<u32>().is_ok());
    assert_eq!(Transport::Grpc.open(node, &app, None).await.err().unwrap(), text(&problem["code"]));
    for transport in TRANSPORTS {
        readers.remove(0);
        readers.push(eventually("there is room", async || transport.open(node, &app, None).await.ok()).await);
    }
}
