//! What the dialects rest on, through Quorate's own routes.

use quorate_actors::openid::{ADA, PASSWORD, Site, text};
use quorate_harness::{Request, assert_members, jwt, refused};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn an_issuer_is_given_only_by_an_operator_and_to_one_tenant() {
    let site = Site::start(one_node()).await;
    let (acme, other) = (site.tenant("acme").await, site.tenant("other").await);
    acme.patch("/users/ada", json!({ "roles": ["admin"] })).await.expect(200);
    let admin = acme.log_in(ADA).await.expect(200);
    let client = |id: &str, profile: &serde_json::Value| json!({ "name": id, "client_id": id, "grant_types": [], "token_profile": profile });
    let by_admin = |request: Request| request.bearer(text(&admin["access_token"])).send();
    let legacy = json!({ "iss": "legacy", "aud": false });

    by_admin(site.node(0).post("/v1/tenants/acme/clients").json(client("a", &legacy))).await.expect_problem(403);
    acme.post("/clients", client("a", &json!({ "aud": false }))).await.expect_problem(400);
    acme.post("/clients", client("a", &legacy)).await.expect(201);

    assert_eq!(other.post("/clients", client("b", &legacy)).await.expect_problem(409)["code"], "name_taken");
    let renamed = by_admin(site.node(0).patch("/v1/tenants/acme/clients/a").json(json!({ "name": "Renamed" }))).await;
    assert_members(&renamed.expect(200)["token_profile"], legacy);
}

#[tokio::test]
async fn verifiers_of_a_shared_secret_keep_their_claims_and_an_id_token_is_still_no_access_token() {
    let site = Site::start(one_node()).await;
    let (tenant, node) = (site.tenant("acme").await, site.node(0));
    let key = json!({ "key": "a-secret-that-every-service-has-0123456789", "alg": "HS256", "tenant": "acme" });
    node.post("/v1/admin/keys/import").bearer(site.operator().await).json(key).send().await.expect(201);
    let profile = json!({ "alg": "HS256", "iss": "platform", "typ": "JWT", "sub": "email" });
    tenant
        .patch("/clients/quorate:acme", json!({ "token_profile": profile, "audiences": ["platform-api"] }))
        .await
        .expect(200);

    let session = tenant.log_in(ADA).await.expect(200);

    let token = text(&session["access_token"]);
    assert_members(&jwt::header(token), json!({ "alg": "HS256", "typ": "JWT" }));
    let claims = node.validate_with(json!({ "token": token, "audience": "platform-api" })).await.unwrap();
    assert_members(&claims, json!({ "iss": "platform", "aud": "platform-api", "sub": ADA }));
    let app = tenant.app("journal", json!({ "token_profile": { "typ": "JWT" } })).await;
    let grant = site.browser().sign_in(&app, ADA).await;
    app.validate(&grant.access_token).await.unwrap();
    assert_eq!(app.validate(&grant.id_token).await, refused("wrong_type"));
}

#[tokio::test]
async fn a_sign_in_may_ask_to_refresh_by_access_token_and_any_holder_may_give_up_a_session() {
    let site = Site::start(one_node()).await;
    let (tenant, node) = (site.tenant("acme").await, site.node(0));
    let login =
        json!({ "identity": ADA, "password": PASSWORD, "refresh_by_access_token": true, "strict_refresh": true });
    let first = tenant.auth("login", login).await.expect(200);
    tenant.patch("/clients/quorate:acme", json!({ "refresh_grace": 60 })).await.expect(200);

    let refresh = || node.post("/v1/auth/refresh").bearer(text(&first["access_token"])).send();
    assert_eq!(refresh().await.expect(200)["session_id"], first["session_id"]);
    refresh().await.expect_problem(401);

    let opened = node.open_session("grace").await;
    node.delete("/v1/me/session").bearer(&opened.access_token).send().await.expect(204);
    site.assert_revoked_everywhere(&opened.access_token).await;
}

#[tokio::test]
async fn a_client_has_a_home_and_a_trusted_network_gets_service_tokens() {
    let cluster = one_node().flag("--trusted-network", "127.0.0.0/8").start().await;
    let node = cluster.node(0);
    let home = json!({ "base_url": "https://portal.test/apps/", "fallbacks": ["gone", "app"] });
    let portal = cluster.create_client("portal", json!({ "home": home })).await;

    let token = node.acting_as(&portal).open_session("ada").await.access_token;
    let page = node.get("/v1/me/home").bearer(&token).send().await.expect(200);
    assert_eq!(page, json!({ "service": "app", "url": "https://portal.test/apps/app/" }));
    node.get("/v1/me/home").bearer(&node.open_session("ada").await.access_token).send().await.expect_problem(404);

    let pair = json!({ "calling_service": "portal", "target_service": "app" });
    let issued = node.post("/v1/service-tokens").json(pair).send().await.expect(200);
    assert_eq!(jwt::claims(text(&issued["access_token"]))["sub"], "service:portal");
    node.post("/v1/service-tokens").json(json!({ "target_service": "app" })).send().await.expect_problem(401);
}
