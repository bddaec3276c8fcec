//! Tenjin's `/api/v1/cmd`.

use quorate_actors::compat::assert_has;
use quorate_actors::openid::text;
use quorate_actors::operator::{STAFF_PASSWORD, kid};
use quorate_harness::{Method, OPERATOR_PASSWORD, Reply, assert_members};
use serde_json::{Value, json};

use crate::{Cluster, one_node};

struct Admin<'c> {
    cluster: &'c Cluster,
    session: Value,
}

impl<'c> Admin<'c> {
    async fn log_in(cluster: &'c Cluster, identity: &str, password: &str) -> Self {
        Self { cluster, session: login(cluster, identity, password).await.expect(200) }
    }

    async fn call(&self, method: Method, route: &str, body: Value) -> Reply {
        let request = self.cluster.node(0).request(method, &format!("/api/v1/cmd/{route}"));
        let request = request.header("X-SESSION-TOKEN", text(&self.session["session_token"]));
        if body.is_null() { request } else { request.json(body) }.send().await
    }

    /// Creates the admin `lee`, who is the second, and logs them in.
    async fn hire(&self) -> Self {
        let created = self.call(Method::POST, "admins", json!({ "username": "lee", "password": STAFF_PASSWORD })).await;
        assert_eq!(created.expect(200), json!({ "message": "admin created", "id": 2 }));
        Self::log_in(self.cluster, "lee", STAFF_PASSWORD).await
    }
}

async fn login(cluster: &Cluster, identity: &str, password: &str) -> Reply {
    let request = cluster.node(0).post("/api/v1/cmd/admins/login");
    request.json(json!({ "identity": identity, "password": password })).send().await
}

#[tokio::test]
async fn an_admin_logs_in_refreshes_with_the_digest_and_logs_out() {
    let cluster = one_node().flag("--compat", "tenjin").start().await;
    assert_has(&login(&cluster, "admin", "not the password").await.expect(401), "message");
    let first = Admin::log_in(&cluster, "admin", OPERATOR_PASSWORD).await;

    let digest = json!({ "refresh-digest": first.session["revival_digest"] });
    let second =
        Admin { cluster: &cluster, session: first.call(Method::POST, "admins/refresh", digest).await.expect(200) };

    assert_has(&second.session, "session_token revival_digest");
    first.call(Method::PATCH, "admins/logout", Value::Null).await.expect(401);
    let left = second.call(Method::PATCH, "admins/logout", Value::Null).await;
    assert_eq!(left.expect(200), json!({ "message": "Logout successful" }));
    second.call(Method::PATCH, "admins/logout", Value::Null).await.expect(401);
}

#[tokio::test]
async fn a_super_creates_locks_unlocks_and_deletes_admins_by_id() {
    let cluster = one_node().flag("--compat", "tenjin").start().await;
    let root = Admin::log_in(&cluster, "admin", OPERATOR_PASSWORD).await;
    let (lee, second) = (root.hire().await, json!({ "id": 2 }));
    root.call(Method::POST, "admins", json!({ "username": "lee", "password": STAFF_PASSWORD })).await.expect(409);
    lee.call(Method::POST, "admins/locks", json!({ "id": 1 })).await.expect(403);

    for (method, done, undo) in
        [(Method::POST, "Admin locked succesfully", "DELETE"), (Method::DELETE, "Admin unlocked succesfully", "POST")]
    {
        assert_eq!(
            root.call(method.clone(), "admins/locks", second.clone()).await.expect(200),
            json!({ "message": done })
        );
        let conflict = root.call(method, "admins/locks", second.clone()).await.expect(409);
        assert_members(&conflict["_links"][0], json!({ "href": "/api/v1/cmd/admins/locks", "type": undo }));
        lee.call(Method::PATCH, "admins/logout", Value::Null).await.expect(401);
    }

    let deleted = root.call(Method::DELETE, "admins", second.clone()).await;
    assert_eq!(deleted.expect(200), json!({ "message": "Admin deleted" }));
    for (body, status) in [(second, 404), (json!({ "id": 9 }), 404), (json!({ "id": 1 }), 409), (json!({}), 400)] {
        assert_has(&root.call(Method::DELETE, "admins", body).await.expect(status), "message");
    }
    login(&cluster, "lee", STAFF_PASSWORD).await.expect(401);
}

#[tokio::test]
async fn keys_are_rotated_shown_invalidated_and_cleaned() {
    let cluster = one_node().flag("--compat", "tenjin").start().await;
    let token = cluster.node(0).open_session("ada").await.access_token;
    let root = Admin::log_in(&cluster, "admin", OPERATOR_PASSWORD).await;
    let (lee, first) = (root.hire().await, kid(&token));
    let key = async |method, kid: &str| root.call(method, &format!("keys/{kid}"), Value::Null).await;
    key(Method::DELETE, "clean").await.expect(409);
    key(Method::DELETE, &first).await.expect(409);

    let rotated = lee.call(Method::POST, "keys/rotate", Value::Null).await.expect(201);
    assert_members(&rotated, json!({ "message": "Key rotation successful", "alg": "ES256", "previous_kid": first }));
    assert!(rotated["epoch"].is_f64() && text(&rotated["public_pem"]).contains("BEGIN PUBLIC KEY"));
    lee.call(Method::POST, "keys/rotate", Value::Null).await.expect(409);
    lee.call(Method::DELETE, &format!("keys/{first}"), Value::Null).await.expect(403);
    cluster.assert_valid_everywhere(&token).await;

    let shown = key(Method::GET, &first).await.expect(200);
    assert_members(&shown, json!({ "kid": first, "curve": "secp256r1", "expired_at": null }));
    assert!(["created_at", "rotated_out_at", "public_pem"].iter().all(|member| shown[member].is_string()), "{shown}");
    let expected =
        json!({ "message": "Key invalidated successfully", "purged_kid": first, "valid_keys": [rotated["kid"]] });
    assert_eq!(key(Method::DELETE, &first).await.expect(200), expected);
    assert!(key(Method::GET, &first).await.expect(200)["expired_at"].is_string());
    key(Method::DELETE, &first).await.expect(409);
    key(Method::GET, "unknown").await.expect(404);
    key(Method::DELETE, "unknown").await.expect(404);

    let active = key(Method::POST, "rotate").await.expect(201)["kid"].clone();
    let expected = json!({
        "message": "All inactive keys have been invalidated",
        "invalidated keys": [rotated["kid"]],
        "active_key": active,
    });
    assert_eq!(key(Method::DELETE, "clean").await.expect(200), expected);
}
