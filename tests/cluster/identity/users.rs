//! Changes to users hold on every node at once, also when they race.

use futures_util::future::join_all;
use quorate_actors::tenant::{NEW_PASSWORD, Tenant, assert_problem, assert_refused, email};
use quorate_harness::refused;
use serde_json::json;

use crate::blueprints::with_mail::three_nodes;

#[tokio::test]
async fn of_users_made_at_once_with_one_address_only_one_comes_to_be() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;

    let create = |node| acme.on(node).post("/users", json!({ "email": email("ada") }));
    let mut statuses: Vec<_> = join_all(cluster.nodes().iter().map(create)).await.iter().map(|r| r.status).collect();

    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409]);
    assert_eq!(acme.list("/users").await.len(), 1);
}

#[tokio::test]
async fn the_admin_role_is_read_from_the_record_on_every_request_and_every_node() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("bob").await;
    let (ada, bob) = (acme.add_admin("ada").await, acme.sign_in("bob").await);

    acme.patch("/users/bob", json!({ "roles": ["admin"] })).await.expect(200);
    acme.patch("/users/ada", json!({ "roles": [] })).await.expect(200);

    for node in cluster.nodes() {
        acme.on(node).by(&ada.access_token).get("/users").await.expect_problem(403);
        acme.on(node).by(&bob.access_token).get("/users").await.expect(200);
    }
    assert_refused(acme.by(&bob.access_token).act("/users/bob/lock").await);
    assert_refused(acme.by(&bob.access_token).delete("/users/bob").await);
    acme.assert_valid(&bob.access_token).await;
}

#[tokio::test]
async fn locking_a_new_password_and_deleting_each_end_the_users_sessions_on_every_node() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await.on(cluster.follower().await);
    let bystander = acme.add_admin("bob").await;
    acme.add_user("ada").await;
    let new_password = json!({ "password": NEW_PASSWORD });
    let sign_in_everywhere = async |changes| {
        let mut sessions = Vec::new();
        for node in cluster.nodes() {
            let session = acme.on(node).try_sign_in("ada", json!(changes)).await.unwrap();
            acme.assert_valid(&session.access_token).await;
            sessions.push(session);
        }
        sessions
    };
    let assert_ended = async |sessions: &[_]| drop(join_all(sessions.iter().map(|one| acme.assert_ended(one))).await);

    let sessions = sign_in_everywhere(json!({})).await;
    assert_eq!(acme.act("/users/ada/lock").await.expect(200)["locked"], true);
    assert_ended(&sessions).await;
    assert_problem(acme.login("ada", json!({})).send().await, 403, "locked");
    acme.act("/users/ada/lock").await.expect_problem(409);
    assert_eq!(acme.act("/users/ada/unlock").await.expect(200)["locked"], false);
    acme.act("/users/ada/unlock").await.expect_problem(409);
    assert_ended(&sessions).await;

    let sessions = sign_in_everywhere(json!({})).await;
    acme.patch("/users/ada", new_password.clone()).await.expect(200);
    assert_ended(&sessions).await;
    assert_eq!(acme.try_sign_in("ada", json!({})).await, refused("invalid_credentials"));

    let sessions = sign_in_everywhere(new_password.clone()).await;
    acme.delete("/users/ada").await.expect(204);
    assert_ended(&sessions).await;
    assert_eq!(acme.try_sign_in("ada", new_password).await, refused("invalid_credentials"));
    acme.add_user("ada").await;
    assert_ended(&sessions).await;
    acme.assert_valid(&bystander.access_token).await;
}

#[tokio::test]
async fn a_sign_in_that_races_a_lock_or_a_new_password_leaves_no_session() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;

    for name in ["locked", "changed"] {
        acme.add_user(name).await;
        let sign_ins = cluster.nodes().iter().cycle().take(6).map(|node| acme.on(node).try_sign_in(name, json!({})));
        let shut_out = async {
            match name {
                "locked" => acme.act("/users/locked/lock").await,
                _ => acme.patch("/users/changed", json!({ "password": NEW_PASSWORD })).await,
            }
        };

        let (reply, sessions) = tokio::join!(shut_out, join_all(sign_ins));

        reply.expect(200);
        for outcome in sessions {
            match outcome {
                Ok(session) => acme.assert_ended(&session).await,
                failed => assert!([refused("locked"), refused("invalid_credentials")].contains(&failed), "{failed:?}"),
            }
        }
        assert_eq!(json!(acme.list(&format!("/sessions?subject={name}")).await), json!([]));
    }
}
