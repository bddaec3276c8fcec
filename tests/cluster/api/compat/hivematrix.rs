//! HiveMatrix Core's routes for services.

use std::fs;

use quorate_actors::compat::{assert_has, site};
use quorate_actors::openid::{Answer, forged, text};
use quorate_harness::{Method, Reply, assert_members, jwt};
use serde_json::{Value, json};

use super::cast::Hive;
use crate::actors::secured::{Secured, send};
use crate::one_node;

#[tokio::test]
async fn an_exchange_gives_cores_claims_and_the_token_can_be_validated_and_revoked() {
    let site = site(one_node()).await;
    let hive = Hive::import(&site).await;
    let token = hive.token().await;

    let (header, claims) = (jwt::header(&token), jwt::claims(&token));
    assert_members(&header, json!({ "alg": "RS256", "typ": "JWT" }));
    let user = json!({
        "sub": "up-grace",
        "name": "Grace Hopper",
        "email": "grace@example.test",
        "preferred_username": "grace",
        "permission_level": "technician",
        "groups": ["/technicians"],
    });
    assert_members(&claims, user.clone());
    assert_members(&claims, json!({ "iss": "hivematrix-core", "aud": null, "jti": claims["sid"] }));
    assert_eq!(jwt::lifetime(&token), 3600);
    let jwks = site.node(0).jwks().await;
    let key = jwks["keys"].as_array().unwrap().iter().find(|key| key["kid"] == header["kid"]).unwrap();
    assert_members(key, json!({ "kty": "RSA", "alg": "RS256", "use": "sig", "e": "AQAB" }));

    let body = json!({ "token": token });
    assert_eq!(
        hive.post("/api/token/validate", body.clone()).await.expect(200),
        json!({ "valid": true, "user": user })
    );
    site.node(0).post("/api/token/validate").bearer(&token).send().await.expect(200);
    let revoked = hive.post("/api/token/revoke", body.clone()).await.expect(200);
    assert_eq!(revoked, json!({ "message": "Session revoked successfully" }));
    let refusal = core_error(hive.post("/api/token/validate", body.clone()).await, 401);
    assert_members(&refusal, json!({ "valid": false, "error": "Session expired or revoked" }));
    core_error(hive.post("/api/token/revoke", body).await, 404);
}

#[tokio::test]
async fn a_missing_or_bad_token_gets_cores_errors() {
    let site = site(one_node()).await;
    let hive = Hive::import(&site).await;
    let node = site.node(0);
    node.post("/api/token/exchange").bearer("an-opaque-token-of-keycloaks").send().await.expect(200);
    let token = hive.token().await;

    for route in ["exchange", "validate", "revoke"] {
        let path = format!("/api/token/{route}");
        assert_eq!(core_error(hive.post(&path, json!({})).await, 400)["instance"], path);
        core_error(node.post(&path).send().await, 400);
        core_error(hive.post(&path, json!({ "token": forged(&token, json!({ "sub": "root" })) })).await, 401);
    }
    hive.keycloak.answer("/userinfo", [Answer::Json(401, Value::Null)]);
    core_error(hive.post("/api/token/exchange", json!({ "access_token": "withdrawn" })).await, 401);
    let sessionless = json!({ "token": node.client_token().await.unwrap() });
    core_error(hive.post("/api/token/revoke", sessionless.clone()).await, 400);
    core_error(hive.post("/api/token/validate", sessionless).await, 401);
    let dressed_up = node.open_session("root").await.access_token;
    core_error(hive.post("/api/token/validate", json!({ "token": dressed_up })).await, 401);
    hive.keycloak.answer("/userinfo", [Answer::Json(500, Value::Null)]);
    core_error(hive.post("/api/token/exchange", json!({ "access_token": "unanswered" })).await, 503);

    let stranger = site.tenant("other").await.log_in("ada@example.test").await.expect(200);
    core_error(hive.post("/api/token/validate", json!({ "token": stranger["access_token"] })).await, 401);
}

#[tokio::test]
async fn a_service_token_needs_the_callers_own_credential() {
    let site = site(one_node()).await;
    let hive = Hive::import(&site).await;
    let ask = |calling: &str| {
        site.node(0).post("/service-token").json(json!({ "calling_service": calling, "target_service": "ledger" }))
    };

    core_error(ask("codex").send().await, 401);
    core_error(ask("helm").basic(&hive.client("codex")).send().await, 403);
    let reply = ask("codex").basic(&hive.client("codex")).send().await.expect(200);

    let token = text(&reply["token"]);
    let expected = json!({
        "iss": "hivematrix-core",
        "aud": null,
        "sub": "service:codex",
        "calling_service": "codex",
        "target_service": "ledger",
        "type": "service",
    });
    assert_members(&jwt::claims(token), expected);
    assert_eq!((jwt::lifetime(token), &jwt::header(token)["alg"]), (300, &json!("RS256")));
}

#[tokio::test]
async fn a_trusted_network_stands_in_for_the_credential_of_a_listed_service() {
    let site = site(one_node().flag("--trusted-network", "127.0.0.0/8").flag("--trusted-proxy", "127.0.0.0/8")).await;
    Hive::import(&site).await;
    site.tenant("other").await.app("foreign", json!({})).await;
    let ask = |calling: &str, target: &str| {
        site.node(0).post("/service-token").json(json!({ "calling_service": calling, "target_service": target }))
    };

    assert_has(&ask("codex", "ledger").send().await.expect(200), "token");
    let invalid = core_error(ask("CODEX", "ledger").send().await, 400);
    assert_eq!(invalid["error"], "Invalid calling_service format");
    for (calling, target) in [("codex", "ledger!"), ("unknown", "ledger"), ("codex", "unknown"), ("foreign", "foreign")]
    {
        core_error(ask(calling, target).send().await, 400);
    }
    core_error(site.node(0).post("/service-token").json(json!({ "calling_service": "codex" })).send().await, 400);
    for (name, value) in [("x-forwarded-for", "192.0.2.7"), ("origin", "https://page.test"), ("authorization", "x")] {
        core_error(ask("codex", "ledger").header(name, value).send().await, 401);
    }
    // The network is good for nothing else.
    let grant = [("grant_type", "client_credentials"), ("client_id", "app")];
    site.node(0).post("/oauth/token").form(&grant).send().await.expect(401);
}

#[tokio::test]
async fn a_client_certificate_is_a_credential_where_none_is_documented() {
    let secured = Secured::start_as(one_node().flag("--compat", "hivematrix,tenjin")).await;
    for name in ["codex", "tenjin"] {
        secured.add_client(name, json!({ "tls_client_auth_san_dns": format!("{name}.acme.test") })).await;
    }
    let calls = [
        ("codex", Method::POST, "/service-token", json!({ "calling_service": "codex", "target_service": "tenjin" })),
        ("tenjin", Method::DELETE, "/api/v1/auth/tokens", json!({ "sub": "Kiri", "sid": 71 })),
    ];

    for (name, method, path, body) in calls {
        for (holder, status) in [(Some(name), 200), (Some("another"), 401), (None, 401)] {
            let caller = secured.caller(holder.map(|holder| secured.clients.issue(holder)).as_ref());
            send(caller.request(method.clone(), path).json(&body)).await.expect(status);
        }
    }
}

#[tokio::test]
async fn health_and_the_documents_are_where_core_has_them() {
    let site = site(one_node()).await;
    let node = site.node(0);

    let health = node.get("/health").send().await.expect(200);
    assert_members(&health, json!({ "service": "core", "status": "healthy" }));
    assert_has(&health, "timestamp");
    assert_eq!(health["checks"].get("redis"), Some(&Value::Null));
    assert_has(&health["checks"]["disk"], "status usage_percent free_gb total_gb");
    assert_has(&node.get("/apispec.json").send().await.expect(200)["paths"], "/api/token/validate /service-token");
    assert!(node.get("/docs").send().await.header("content-type").starts_with("text/html"));

    // Its own listener does not speak Redis.
    node.set_flag("--redis-url", format!("redis://{}", node.address()));
    node.restart().await;
    let degraded = node.get("/health").send().await.expect(503);
    assert_members(&degraded, json!({ "service": "core", "status": "degraded" }));
    assert_eq!(degraded["checks"]["redis"]["status"], "unhealthy");
    assert!(degraded["checks"]["redis"]["error"].is_string());
}

#[tokio::test]
async fn an_import_can_be_repeated_and_a_bad_file_changes_nothing() {
    let site = site(one_node()).await;
    let hive = Hive::import(&site).await;
    let (admin, file) = (site.admin(site.node(0)).await, site.dir().join("services.json"));

    fs::write(&file, r#"{"beacon": {}, "Not A Name": {}}"#).unwrap();
    admin.refuses(Hive::IMPORT, &["Not A Name"]).await;
    fs::write(&file, r#"["beacon"]"#).unwrap();
    admin.refuses(Hive::IMPORT, &["services.json", "line 1"]).await;
    site.default_tenant().get("/clients/beacon").await.expect(404);
    fs::write(&file, r#"{"beacon": {}, "codex": {"url": "http://moved.test"}}"#).unwrap();
    site.tenant("other").await;
    admin.refuses(&format!("{} --tenant other", Hive::IMPORT), &["--nexus-url"]).await;

    let home = async || site.default_tenant().get("/clients/hivematrix").await.expect(200)["home"].clone();
    let before = home().await;
    let again = admin.json(Hive::IMPORT).await;
    assert_eq!(home().await, before);
    let results: Vec<_> = again.as_array().unwrap().iter().map(|row| [&row["id"], &row["result"]].map(text)).collect();
    assert_eq!(results, [["hivematrix", "updated"], ["beacon", "created"], ["codex", "updated"]]);
    site.node(0).acting_as(&hive.client("codex")).service_token("ledger").await.unwrap();
}

#[track_caller]
pub fn core_error(reply: Reply, status: u16) -> Value {
    let error = reply.expect(status);
    assert_members(&error, json!({ "type": "https://tools.ietf.org/html/rfc7807", "status": status }));
    assert_has(&error, "title detail instance error");
    error
}
