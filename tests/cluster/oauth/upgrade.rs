//! The credentials of programs, in the middle of an upgrade.

use quorate_actors::programs::DEVICE;
use quorate_actors::signing::SigningKey;
use quorate_actors::tenant::{Tenant, assert_problem};
use quorate_harness::{ISSUER, PortBlock, eventually};
use serde_json::json;

use crate::storage::stored_formats::{RELEASE_1_MEMBER, with_data_folder};

#[tokio::test]
async fn while_a_member_is_of_release_1_nothing_that_it_would_misjudge_is_offered_or_issued() {
    let (cluster, unused, key) = (with_data_folder(RELEASE_1_MEMBER), PortBlock::claim(), SigningKey::generate());
    let node = cluster.node(0);
    node.set_flag("--peers", format!("n1={},old={}", node.peer_address(), unused.address(0)));
    node.start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let till = acme.add_client("till", json!({})).await;
    acme.add_client("robot", json!({ "audiences": ["orders"] })).await;
    let workload = json!([{ "issuer": "https://ci.test", "subject": "job", "jwks": key.jwks() }]);
    let newer = async || {
        let change = async |fields| acme.patch("/clients/robot", fields).await;
        [
            change(json!({ "jwks": key.jwks() })).await,
            change(json!({ "workload": workload })).await,
            change(json!({ "grant_types": [DEVICE] })).await,
            change(json!({ "permissions": ["delegate"] })).await,
            change(json!({ "permissions": ["register"] })).await,
            change(json!({ "own_audiences": ["orders"] })).await,
            change(json!({ "dpop_bound_access_tokens": true })).await,
            change(json!({ "require_pushed_authorization_requests": true })).await,
            acme.patch("", json!({ "settings": { "client_registration": "open" } })).await,
            acme.post("/api-keys", json!({ "name": "A script", "client_id": "till" })).await,
        ]
    };
    let offered = async || {
        let discovery = node.get("/.well-known/openid-configuration").send().await.expect(200);
        ["device_authorization_endpoint", "pushed_authorization_request_endpoint", "dpop_signing_alg_values_supported"]
            .map(|name| !discovery[name].is_null())
    };
    let as_till = node.acting_as(&till);
    let asking = || as_till.oauth("token", &[("grant_type", "client_credentials")]);

    newer().await.into_iter().for_each(|reply| assert_problem(reply, 409, "upgrade_pending"));
    assert_eq!(as_till.oauth("par", &[("response_type", "code")]).send().await.status, 409);
    assert_eq!(offered().await, [false; 3]);
    let proof = key.proof("POST", &format!("{ISSUER}/oauth/token"), None, json!({}));
    assert_eq!(asking().header("dpop", &proof).send().await.expect(200)["token_type"], "Bearer");

    cluster.admin(node).await.text("cluster remove old --yes").await;
    eventually("the upgrade is complete", async || (offered().await == [true; 3]).then_some(())).await;
    newer().await.into_iter().for_each(|reply| assert!(matches!(reply.status, 200 | 201), "{}", reply.text));
    assert_eq!(key.binding(&as_till, asking()).await.expect(200)["token_type"], "DPoP");
}
