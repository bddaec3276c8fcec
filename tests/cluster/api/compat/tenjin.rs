//! Tenjin's `/api/v1/auth`.

use quorate_actors::clock::now;
use quorate_actors::compat::{assert_has, site};
use quorate_actors::openid::{Answer, PASSWORD, text, with};
use quorate_harness::{Method, assert_members, jwt};
use serde_json::{Value, json};

use super::cast::{Jar, Tenjin};
use crate::{one_node, three_nodes};

#[tokio::test]
async fn the_resource_server_checks_a_login_and_the_tokens_come_in_cookies() {
    let site = site(one_node().flag("--leeway", "5m")).await;
    let tenjin = Tenjin::import(&site).await;

    let reply = tenjin.login().send().await;

    let (body, jar) = (reply.expect(200), Jar::of(&reply));
    assert_members(&body, json!({ "message": "Login complete.", "username": "Kiri", "leeway": 300 }));
    assert_issuance(&body, &jar);
    assert!(!reply.text.contains(&jar.access) && !reply.text.contains(&jar.refresh));
    assert_eq!(tenjin.resource_server.take_call("/login").body, json!({ "identity": "kiri", "password": PASSWORD }));
    assert_members(&jwt::claims(&jar.access), json!({ "sub": "Kiri", "backend_sid": "71", "aud": null }));

    let jwks = tenjin.request(Method::GET, "jwks.json").send().await.expect(200);
    let keys = jwks["keys"].as_array().unwrap();
    assert!(keys.iter().any(|key| key["kid"] == jwt::header(&jar.access)["kid"]));
    for key in keys {
        assert_members(key, json!({ "kty": "EC", "alg": "ES256", "crv": "P-256", "use": "sig" }));
        assert_has(key, "kid x y");
    }

    tenjin.resource_server.answer("/login", [Answer::Json(401, json!({ "message": "No" }))]);
    assert_has(&tenjin.login().send().await.expect(401), "message");
    assert_has(
        &tenjin.request(Method::POST, "login").json(json!({ "identity": "kiri" })).send().await.expect(400),
        "message",
    );
}

#[tokio::test]
async fn a_registration_is_passed_to_the_resource_server_or_makes_a_local_user() {
    let site = site(one_node()).await;
    let tenjin = Tenjin::import(&site).await;
    let form = json!({ "username": "Noor", "password": PASSWORD, "cpassword": PASSWORD, "email": "noor@example.test" });
    let register = |changes| tenjin.request(Method::POST, "register").json(with(form.clone(), changes)).send();
    tenjin
        .resource_server
        .answer("/users", [Answer::Json(201, json!({ "sub": "Noor", "sid": 72, "_additional": { "a": 1 } }))]);

    for changes in [json!({ "cpassword": "something else" }), json!({ "cpassword": null }), json!({ "email": 3 })] {
        assert_has(&register(changes).await.expect(400), "message");
    }
    let reply = register(json!({})).await;

    let expected = json!({ "message": "Registration complete.", "username": "Noor", "email": "noor@example.test" });
    assert_members(&reply.expect(201), with(expected.clone(), json!({ "_additional": { "a": 1 } })));
    assert_issuance(&reply.json, &Jar::of(&reply));
    assert_eq!(tenjin.resource_server.take_call("/users").body, form);

    site.default_tenant().set(json!({ "sign_in": "password" })).await;
    assert_members(&register(json!({})).await.expect(201), with(expected, json!({ "_additional": {} })));
    site.default_tenant().log_in("Noor").await.expect(200);
}

#[tokio::test]
async fn a_replay_ends_the_family_at_once_whatever_grace_the_client_has_and_whichever_route_takes_it() {
    let site = site(three_nodes()).await;
    let tenjin = Tenjin::import(&site).await;
    site.default_tenant().patch("/clients/quorate:default", json!({ "refresh_grace": 60 })).await.expect(200);

    for natively in [false, true] {
        let first = tenjin.sign_in().await;
        let reply = tenjin.reissue(&first).send().await;
        let second = Jar::of(&reply);
        assert_eq!(reply.expect(200)["message"], "Reissuance successful");
        assert_issuance(&reply.json, &second);

        let native = site.next_node().post("/v1/auth/refresh").json(json!({ "refresh_token": first.refresh }));
        if natively { native } else { tenjin.reissue(&first) }.send().await.expect(401);

        site.assert_revoked_everywhere(&second.access).await;
        assert_has(&tenjin.reissue(&second).send().await.expect(401), "message");
    }
    tenjin.request(Method::POST, "reissue").send().await.expect(401);
    tenjin.reissue(&tenjin.sign_in().await).header("origin", "https://other.test").send().await.expect(403);
}

#[tokio::test]
async fn a_purge_needs_a_credential_or_a_trusted_network_and_ends_only_its_family() {
    let site = site(one_node()).await;
    let (tenjin, node) = (Tenjin::import(&site).await, site.node(0));
    let first = tenjin.sign_in().await;
    tenjin.resource_server.serve("/login", json!({ "sub": "Kiri", "sid": 99 }));
    let second = tenjin.sign_in().await;

    assert_has(&tenjin.purge(71).send().await.expect(401), "message");
    let incomplete = tenjin.request(Method::DELETE, "tokens").json(json!({ "sub": "Kiri" }));
    incomplete.basic(&tenjin.client).send().await.expect(400);
    site.assert_valid_everywhere(&first.access).await;
    let purged = tenjin.purge(71).basic(&tenjin.client).send().await.expect(200);

    assert_eq!(purged["message"], "Token family purged");
    assert!(text(&purged["family_id"]).len() == 64 && hex::decode(text(&purged["family_id"])).is_ok());
    site.assert_revoked_everywhere(&first.access).await;
    site.assert_valid_everywhere(&second.access).await;

    node.set_flag("--trusted-network", "127.0.0.1/32");
    node.restart().await;
    tenjin.purge(99).send().await.expect(200);
    site.assert_revoked_everywhere(&second.access).await;
}

#[track_caller]
fn assert_issuance(body: &Value, jar: &Jar) {
    let claims = jwt::claims(&jar.access);
    assert_eq!([&body["issuer"], &claims["iss"]], ["tenjin-auth-service"; 2]);
    assert_eq!(body["access_exp"].as_f64(), claims["exp"].as_f64());
    assert!((body["time_of_issuance"].as_f64().unwrap() - now() as f64).abs() < 60.0);
    assert!(body["leeway"].is_u64());
}
