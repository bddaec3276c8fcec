//! Protected resource metadata (RFC 9728), and scopes.

use axum::Router;
use axum::routing::get;
use quorate_client::{Check, Principal, Quorate};
use quorate_harness::{ISSUER, assert_members};
use serde_json::json;

use super::Scene;
use super::web::{call, send};
use crate::one_node;

const API: &str = "https://documents.test/mcp";
const METADATA: &str = "/.well-known/oauth-protected-resource/mcp";

fn server(quorate: Quorate) -> Router {
    Router::new()
        .route("/mcp", get(async || "tools"))
        .route("/admin", get(async |user: Principal| user.require(Check::role("admin")).await.map(drop)))
        .layer(quorate.layer().require_scope("tools"))
        .layer(quorate.protected_resource(ISSUER, &["tools", "files"]).unwrap())
        .with_state(quorate)
}

#[tokio::test]
async fn anyone_can_read_the_metadata_and_every_refusal_points_to_it() {
    let scene = Scene::start(one_node()).await;
    let client = scene.cluster.create_client("host", json!({ "audiences": [API], "scopes": ["tools", "files"] })).await;
    let bearer = async |scope| {
        let form = [("grant_type", "client_credentials"), ("scope", scope)];
        let reply = scene.node().acting_as(&client).oauth("token", &form).send().await.expect(200);
        format!("Bearer {}", reply["access_token"].as_str().unwrap())
    };
    let (tools, files) = (bearer("files tools").await, bearer("files").await);

    for quorate in scene.in_each_mode(|builder| builder.audience(API)).await {
        let server = server(quorate);
        let metadata = call(&server, METADATA, &[]).await;
        let expected =
            json!({ "resource": API, "authorization_servers": [ISSUER], "scopes_supported": ["tools", "files"] });
        assert_members(&metadata.expect(200), expected);
        assert_eq!(metadata.header("access-control-allow-origin"), "*");
        assert_eq!(send(&server, "OPTIONS", METADATA, &[]).await.header("access-control-allow-headers"), "*");
        assert_eq!(send(&server, "POST", METADATA, &[]).await.status, 405);
        call(&server, &format!("{METADATA}/more"), &[]).await.expect(401);

        let admitted = call(&server, "/mcp", &[("authorization", &tools)]).await;
        assert!(admitted.text == "tools" && !admitted.headers.contains_key("www-authenticate"));
        for (path, authorization, status, start) in [
            ("/mcp", "", 401, r#"Bearer scope="tools","#),
            ("/mcp", "Bearer junk", 401, r#"Bearer error="invalid_token", scope="tools","#),
            ("/mcp", &files, 403, r#"Bearer error="insufficient_scope", scope="tools","#),
            // By now the lease has kept that token.
            ("/mcp", &files, 403, r#"Bearer error="insufficient_scope", scope="tools","#),
            ("/admin", &tools, 403, "Bearer"),
        ] {
            let refusal = call(&server, path, &[("authorization", authorization)]).await;
            let challenge = format!(r#"{start} resource_metadata="https://documents.test{METADATA}""#);
            assert_eq!((refusal.status, refusal.header("www-authenticate")), (status, &*challenge));
        }
    }

    let at_root = server(scene.builder().audience("https://documents.test/").build().unwrap());
    let metadata = call(&at_root, "/.well-known/oauth-protected-resource", &[]).await;
    assert_eq!(metadata.expect(200)["resource"], "https://documents.test/");
    for (audience, issuer) in [("documents", ISSUER), ("https://documents.test/#top", ISSUER), (API, "auth")] {
        assert!(scene.builder().audience(audience).build().unwrap().protected_resource(issuer, &[]).is_err());
    }
}
