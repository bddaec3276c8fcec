//! What a verifier that has never heard of Quorate relies on: metadata and introspection.

use quorate_actors::keys::JWKS;
use quorate_harness::{ISSUER, assert_members};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn both_metadata_documents_point_at_the_issuers_routes() {
    let cluster = one_node().start().await;

    for document in ["openid-configuration", "oauth-authorization-server"] {
        let metadata = cluster.node(0).get(&format!("/.well-known/{document}")).send().await.expect(200);
        let expected = json!({
            "issuer": ISSUER,
            "jwks_uri": format!("{ISSUER}{JWKS}"),
            "token_endpoint": format!("{ISSUER}/oauth/token"),
            "introspection_endpoint": format!("{ISSUER}/oauth/introspect"),
            "revocation_endpoint": format!("{ISSUER}/oauth/revoke"),
        });
        assert_members(&metadata, expected);
        let grants = metadata["grant_types_supported"].as_array().unwrap();
        assert!(grants.contains(&json!("client_credentials")) && grants.contains(&json!("refresh_token")));
    }
}

#[tokio::test]
async fn introspection_describes_a_live_token_and_says_nothing_of_any_other() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let inactive = Ok(json!({ "active": false }));
    let first = node.open_session("ada").await;
    let second = node.refresh(&first).await.unwrap();

    assert_eq!(node.introspect(&first.refresh_token).await, inactive);
    assert_eq!(node.introspect("garbage").await, inactive);
    for token in [&second.access_token, &second.refresh_token] {
        let described = node.introspect(token).await.unwrap();
        assert_members(&described, json!({ "active": true, "sub": "ada", "client_id": "app", "scope": "read write" }));
        assert!(described["exp"].is_u64(), "{described}");
    }
    let anonymous = node.post("/oauth/introspect").form(&[("token", &second.access_token)]);
    anonymous.send().await.expect_oauth_error(401, "invalid_client");

    node.revoke_session(&second).await.unwrap();
    assert_eq!(node.introspect(&second.access_token).await, inactive);
    assert_eq!(node.introspect(&second.refresh_token).await, inactive);
}
