//! Holders, when a client is revoked, a tenant is signed out, or their own secret is replaced.

use quorate_actors::tenant::Tenant;
use quorate_harness::{Method, eventually};
use serde_json::json;

use super::{Holder, start};
use crate::one_node;

#[tokio::test]
async fn a_holder_forgets_the_tokens_of_a_revoked_or_disabled_client_and_of_a_tenant_that_is_signed_out() {
    let (cluster, client) = start(one_node()).await;
    let (node, tenant) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let mut holder = Holder::connect(node, &client, "web-1").await;

    for (method, path, body) in [
        (Method::POST, "/revoke-sessions", json!({})),
        (Method::POST, "/clients/app/revoke", json!({})),
        (Method::PATCH, "/clients/app", json!({ "enabled": false })),
    ] {
        let kept = holder.keep(&node.open_session("ada").await.access_token, None).await;

        assert!(tenant.request(method, path).json(body).send().await.status < 300, "{path}");

        assert_eq!(holder.must_forget([&kept]).await, [true], "{path}");
    }
}

#[tokio::test]
async fn a_holder_that_came_with_the_previous_secret_counts_as_using_it_and_is_sent_away_when_that_expires() {
    let (cluster, old) = start(one_node()).await;
    let (node, tenant, path) = (cluster.node(0), Tenant::named(&cluster, "default").await, "/clients/api-server");
    let last_used = async || tenant.get(path).await.expect(200)["previous_secret_last_used_at"].take();
    tenant.post(&format!("{path}/secret"), json!({ "keep_previous_for": 3600 })).await.expect(200);
    let holder = tokio::sync::Mutex::new(Holder::connect(node, &old, "web-1").await);
    let on_connecting =
        eventually("its connecting is noted", async || Some(last_used().await).filter(|at| !at.is_null())).await;

    eventually("its renewals are noted", async || {
        holder.lock().await.renew().await;
        (last_used().await != on_connecting).then_some(())
    })
    .await;

    let soon = async || {
        let request = json!({ "keep_previous_for": 2, "client_secret": "another-secret-of-the-api-server" });
        tenant.post(&format!("{path}/secret"), request).await.expect(200);
        let connected = Holder::try_connect(node, &old, "web-2").await.ok();
        // A busy machine may have missed the two seconds.
        if connected.is_none() {
            tenant.post(&format!("{path}/secret"), json!({ "client_secret": old.secret })).await.expect(200);
        }
        connected
    };
    let mut late = eventually("a holder connects just in time", soon).await;
    assert_eq!(late.closed().await.1, "client_changed");
    assert_eq!(Holder::try_connect(node, &old, "web-3").await.err(), Some(401));
}
