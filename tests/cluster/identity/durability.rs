//! Tenants and users outlive a leader, a restart from a snapshot, and a restore from a backup.

use std::fs;

use quorate_actors::authenticator::{Authenticator, confirm, offer};
use quorate_actors::mail::MailedLink;
use quorate_actors::tenant::{
    BCRYPT, NEW_PASSWORD, OLD_PASSWORD, Tenant, assert_problem, confirm_reset, email, onboard, refresh, refresh_request,
};
use quorate_harness::{Cluster, Node, Tokens, eventually, jwt, refused};
use serde_json::{Value, json};

use crate::blueprints::with_mail::{one_node, three_nodes};

#[tokio::test]
async fn the_leader_dies_between_every_two_steps_and_nothing_is_lost_or_usable_twice() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::named(&cluster, "acme").await;

    let leader = cluster.leader().await;
    let (link, _) = MailedLink::to_verify(leader, onboard(leader, "acme"), 201).await;

    let leader = replace_leader(&cluster).await;
    link.follow(leader).send().await.expect(200);
    let first = acme.on(leader).sign_in("ada").await;
    let app = Authenticator::scan(&offer(leader, &first).await.expect(201));
    let retried = async |node: &Node| refresh_request(node, &first).header("idempotency-key", "once").send().await;
    let lost = retried(leader).await.expect(200);

    let leader = replace_leader(&cluster).await;
    assert_problem(link.follow(leader).send().await, 400, "invalid_link");
    assert_eq!(retried(leader).await.expect(200)["refresh_token"], lost["refresh_token"]);
    let recovery_codes = confirm(leader, &first, &app.code(0)).await.expect(200)["recovery_codes"].take();
    let codes = [json!({ "otp": app.code(1) }), json!({ "otp": recovery_codes[0] })];
    for code in codes.clone() {
        acme.on(leader).try_sign_in("ada", code).await.unwrap();
    }
    let reset = MailedLink::to_reset(acme.on(leader), "ada").await;

    let leader = replace_leader(&cluster).await;
    for code in codes {
        assert_eq!(acme.on(leader).try_sign_in("ada", code).await, refused("invalid_otp"));
    }
    confirm_reset(leader, reset.token(), NEW_PASSWORD).send().await.expect(204);

    let leader = replace_leader(&cluster).await;
    acme.assert_revoked(&first.access_token).await;
    assert_problem(confirm_reset(leader, reset.token(), NEW_PASSWORD).send().await, 400, "invalid_link");
    acme.try_sign_in("ada", json!({ "password": NEW_PASSWORD, "otp": recovery_codes[1] })).await.unwrap();
}

#[tokio::test]
async fn everything_comes_back_from_a_snapshot() {
    let cluster = one_node().flag("--snapshot-every", 10).start().await;
    let (node, acme) = (cluster.node(0), Tenant::named(&cluster, "acme").await);
    let people = People::settle(&cluster).await;
    let reset = MailedLink::to_reset(acme, "ada").await;
    let written = node.raft().await.unwrap().applied;
    eventually("the log is compacted", async || {
        node.open_session("filler").await;
        node.raft().await.filter(|raft| raft.purged > written)
    })
    .await;

    node.restart().await;

    people.assert_kept(&cluster).await;
    let session = refresh(node, &people.session).await.unwrap();
    confirm_reset(node, reset.token(), NEW_PASSWORD).send().await.expect(204);
    acme.assert_ended(&session).await;
}

#[tokio::test]
async fn a_restore_keeps_tenants_and_users_and_ends_their_sessions() {
    let old = one_node().start().await;
    let people = People::settle(&old).await;
    let new = one_node().lay_out();
    old.admin(old.node(0)).await.text("backup --output saved").await;
    fs::copy(old.secret_file(), new.secret_file()).unwrap();
    fs::copy(old.dir().join("saved"), new.dir().join("saved")).unwrap();
    let (node, files) = (new.node(0), "--backup saved --data-dir n1 --secret-file cluster.secret");

    new.cli(node).text(&format!("restore {files} --name n1 --peer-advertise {} --yes", node.peer_address())).await;
    node.start().await;

    people.assert_kept(&new).await;
    assert_eq!(refresh(node, &people.session).await, refused("invalid_grant"));
    node.get("/v1/me").bearer(&people.session.access_token).send().await.expect_problem(401);
}

/// Kills the leader, and starts it again once another has taken over.
async fn replace_leader(cluster: &Cluster) -> &Node {
    cluster.leader().await.kill();
    cluster.leader().await;
    cluster.start_all().await;
    cluster.leader().await
}

/// Tenants and users in every state, and how they looked.
struct People {
    session: Tokens,
    app: Authenticator,
    records: Vec<Value>,
}

impl People {
    async fn settle(cluster: &Cluster) -> Self {
        let acme = Tenant::create(cluster, "acme").await;
        acme.set(json!({ "registration": true, "default_permission_level": "guest" })).await;
        acme.patch("/clients/quorate:acme", json!({ "audiences": ["orders"] })).await.expect(200);
        let session = acme.add_admin("ada").await;
        let app = Authenticator::enrol(acme.node, &session).await;
        acme.try_sign_in("ada", json!({ "otp": app.recovery_codes[0] })).await.unwrap();
        let imported = json!({ "id": 42, "email": email("bob"), "username": "Bob", "password_hash": BCRYPT[1] });
        acme.post("/users", imported).await.expect(201);
        acme.add_user("locked").await;
        acme.act("/users/locked/lock").await.expect(200);
        Tenant::create(cluster, "suspended").await.act("/suspend").await.expect(200);
        Tenant::create(cluster, "deleted").await.delete("").await.expect(204);
        onboard(acme.node, "pending").send().await.expect(201);
        Self { session, app, records: Self::records(cluster).await }
    }

    async fn assert_kept(&self, cluster: &Cluster) {
        let acme = Tenant::named(cluster, "acme").await;
        assert_eq!(Self::records(cluster).await, self.records);
        for spent in [&self.app.code(0), &self.app.recovery_codes[0]] {
            assert_eq!(acme.try_sign_in("ada", json!({ "otp": spent })).await, refused("invalid_otp"));
        }
        for unspent in [&self.app.code(1), &self.app.recovery_codes[1]] {
            acme.try_sign_in("ada", json!({ "otp": unspent })).await.unwrap();
        }
        let bob = acme.try_sign_in("", json!({ "identity": "BOB", "password": OLD_PASSWORD })).await.unwrap();
        assert_eq!(jwt::claims(&bob.access_token)["user_id"], 42);
        assert_eq!(acme.try_sign_in("locked", json!({})).await, refused("locked"));
        acme.register("ADA", json!({})).send().await.expect_problem(409);
        let claimant = json!({ "name": "x", "grant_types": [], "audiences": ["orders"] });
        Tenant::named(cluster, "default").await.post("/clients", claimant).await.expect_problem(409);
    }

    async fn records(cluster: &Cluster) -> Vec<Value> {
        let mut records = Vec::new();
        for path in ["", "/acme/users", "/acme/clients/quorate:acme", "/pending/users"] {
            let request = cluster.node(0).get(&format!("/v1/tenants{path}")).bearer(cluster.operator().await);
            records.push(request.send().await.expect(200));
        }
        records
    }
}
