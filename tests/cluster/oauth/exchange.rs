//! Trading a provider's token for a session (RFC 8693), on any node.

use quorate_actors::openid::{Site, TYPE, person, text};
use quorate_harness::assert_members;
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn a_providers_token_buys_a_session_on_any_node() {
    let site = Site::start(three_nodes()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let ada = person("ada", json!({}));

    for (token, kind) in [
        (upstream.token(ada.clone()), "id_token"),
        (upstream.token(ada.clone()), "access_token"),
        (upstream.es256_token("ec", ada), "jwt"),
    ] {
        let reply = app.exchange(&token, json!({ "subject_token_type": format!("{TYPE}:{kind}") })).await.expect(200);
        assert_members(&reply, json!({ "issued_token_type": format!("{TYPE}:access_token"), "token_type": "Bearer" }));
        let claims = app.validate(text(&reply["access_token"])).await.unwrap();
        assert_members(&claims, json!({ "sub": "ada", "tenant_id": "acme", "client_id": "web" }));
        app.refresh(text(&reply["refresh_token"])).await.unwrap();
    }
}
