//! Sign in with Apple.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use quorate_actors::clock::now;
use quorate_actors::openid::{Answer, SIGNED_OUT, Site, UPSTREAM_CLIENT, Upstream, der, person, text, with};
use quorate_harness::assert_members;
use serde_json::{Value, json};

use super::{asked, pointed_at};
use crate::one_node;

pub const KEY: &str = include_str!("../../../fixtures/keys/ec.pkcs8.pem");

#[tokio::test]
async fn apple_gets_a_signed_secret_returns_by_a_post_and_gives_the_name_once() {
    let (site, apple) = (Site::start(one_node()).await, Upstream::start().await);
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let key = json!({ "client_secret": null, "team_id": "TEAM123456", "key_id": "KEY1234567", "private_key": KEY });
    let made = acme.post("/providers", with(pointed_at(&apple, "apple", ""), key)).await;
    assert!(made.status == 201 && !made.text.contains(KEY.lines().nth(1).unwrap()), "{}", made.text);
    apple.serve("/auth/keys", json!({ "keys": [Upstream::rsa_key()] }));
    // The browser could have written this, so only the name counts.
    let user = r#"{"name":{"firstName":"Kim","lastName":"Lée"},"email":"ada@example.test"}"#;

    for first_time in [true, false] {
        let browser = site.browser();
        let departure = browser.open(&app.authorize(json!({ "prompt": "login" }))).await;
        let request = asked(&departure, &apple.url("/auth/authorize"));
        assert_members(&request, json!({ "response_mode": "form_post", "code_challenge": null, "prompt": null }));
        assert!(departure.location().unwrap().as_str().contains("scope=openid%20name%20email"));
        let id_token = apple.token(person("kim", json!({ "nonce": request["nonce"], "email_verified": "true" })));
        let issuer = apple.issuer();
        apple.decide("/auth/token", move |call| match is_signed_secret(text(&call.body["client_secret"]), &issuer) {
            true => Answer::Json(200, json!({ "access_token": "a", "refresh_token": "r", "id_token": id_token })),
            false => Answer::Json(400, json!({ "error": "invalid_client" })),
        });
        let mut form = vec![("code", "c"), ("state", text(&request["state"]))];
        form.extend(first_time.then_some(("user", user)));

        // Another site's POST has none of the browser's cookies, and must not replace them.
        let posted = site.browser().step(text(&request["redirect_uri"]), Some(&form)).await;
        assert!(posted.reply.status == 303 && !posted.reply.headers.contains_key("set-cookie"));
        site.browser().open(posted.location().unwrap().as_str()).await.assert_refused();
        let grant = app.redeem(&browser.open(posted.location().unwrap().as_str()).await).await;

        assert_members(
            &grant.identity(),
            json!({ "name": "Kim Lée", "email": "kim@example.test", "email_verified": true }),
        );
        assert_eq!(apple.take_call("/auth/token").body["code_verifier"], Value::Null);
        browser.open(&app.logout(json!({ "id_token_hint": grant.id_token }))).await.leads_to(SIGNED_OUT);
    }
    assert_eq!(apple.take_discoveries(), 0);
}

fn is_signed_secret(secret: &str, audience: &str) -> bool {
    let pair = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &der(KEY)).unwrap();
    let mut rules = Validation::new(Algorithm::ES256);
    rules.set_audience(&[audience]);
    rules.set_issuer(&["TEAM123456"]);
    rules.validate_exp = false;
    jsonwebtoken::decode::<Value>(secret, &DecodingKey::from_ec_der(pair.public_key().as_ref()), &rules).is_ok_and(
        |jwt| {
            let [iat, exp] = ["iat", "exp"].map(|claim| jwt.claims[claim].as_u64().unwrap());
            let in_time = (iat..exp).contains(&now()) && exp - iat <= 15_777_000;
            in_time && jwt.header.kid.as_deref() == Some("KEY1234567") && jwt.claims["sub"] == UPSTREAM_CLIENT
        },
    )
}
