//! Validating from the published keys and the feed.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey};
use quorate_client::Rejection;
use quorate_harness::{Credentials, Method, jwt};
use serde_json::{Value, json};

use super::{LONG, Scene, becomes, following, rejected, verdict};
use crate::one_node;

pub(super) const KEY: &str = include_str!("../../fixtures/keys/ed25519.pkcs8.pem");

/// `token` with these changes, signed with [`KEY`] under the `kid` `imported`.
pub(super) fn resigned(token: &str, header_changes: Value, claim_changes: Value) -> String {
    let part = |mut part: Value, changes: Value| {
        part.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        URL_SAFE_NO_PAD.encode(part.to_string())
    };
    let header = json!({ "alg": "EdDSA", "kid": "imported", "typ": "at+jwt" });
    let signed = format!("{}.{}", part(header, header_changes), part(jwt::claims(token), claim_changes));
    let der: String = KEY.lines().filter(|line| !line.starts_with('-')).collect();
    let key = EncodingKey::from_ed_der(&base64::engine::general_purpose::STANDARD.decode(der).unwrap());
    format!("{signed}.{}", jsonwebtoken::crypto::sign(signed.as_bytes(), &key, Algorithm::EdDSA).unwrap())
}

async fn other_tenants_token(scene: &Scene) -> String {
    scene.create("tenants", json!({ "id": "acme" })).await;
    let client = json!({ "name": "shop", "client_id": "shop", "grant_types": ["client_credentials"] });
    let shop: Credentials = serde_json::from_value(scene.create("tenants/acme/clients", client).await).unwrap();
    scene.node().acting_as(&shop).client_token().await.unwrap()
}

#[tokio::test]
async fn local_and_remote_validation_refuse_the_same_tokens_for_the_same_reasons() {
    let scene = Scene::start(one_node()).await;
    scene.create("admin/keys/import", json!({ "key": KEY, "kid": "imported" })).await;
    let local = following(scene.builder().audience("api").validate_locally(LONG)).await;
    let remote = scene.builder().audience("api").build().unwrap();
    let session = scene.node().open_session("ada").await;
    let good = &session.access_token;
    let (header, claims) = (|changes| resigned(good, changes, json!({})), |changes| resigned(good, json!({}), changes));

    let rsa = scene.cluster.create_client("rsa", json!({ "audiences": ["api"], "token_profile": { "alg": "RS256" } }));
    let rsa = scene.node().acting_as(&rsa.await).client_token().await.unwrap();
    for token in [good, &claims(json!({})), &header(json!({ "typ": "JWT" })), &rsa] {
        assert_eq!((verdict(&local, token).await, verdict(&remote, token).await), (Ok(true), Ok(false)));
    }
    for (token, rejection) in [
        (claims(json!({ "iss": "https://other.test" })), Rejection::WrongIssuer),
        (claims(json!({ "aud": "billing" })), Rejection::WrongAudience),
        (claims(json!({ "exp": 1 })), Rejection::Expired),
        (claims(json!({ "exp": null })), Rejection::Malformed),
        (claims(json!({ "cnf": { "x5t#S256": "A".repeat(43) } })), Rejection::WrongCertificate),
        (resigned(good, json!({ "typ": "JWT" }), json!({ "token_type": null })), Rejection::WrongType),
        (header(json!({ "typ": "logout+jwt" })), Rejection::WrongType),
        (header(json!({ "alg": "HS256" })), Rejection::BadSignature),
        (header(json!({ "alg": "none" })), Rejection::BadSignature),
        (header(json!({ "alg": "ES256", "kid": jwt::header(good)["kid"] })), Rejection::BadSignature),
        (header(json!({ "kid": "unheard-of" })), Rejection::UnknownKey),
        (header(json!({ "crit": ["b64"] })), Rejection::Malformed),
    ] {
        assert_eq!(verdict(&local, &token).await, rejected(rejection));
        assert_eq!(verdict(&remote, &token).await, rejected(rejection));
    }
}

#[tokio::test]
async fn each_kind_of_revocation_reaches_a_reader_whether_it_came_before_or_after() {
    let scene = Scene::start(one_node()).await;
    let node = scene.node();
    let early = following(scene.builder().validate_locally(LONG)).await;
    let (session, kept) = (node.open_session("ada").await, node.open_session("bob").await.access_token);
    let own = node.client_token().await.unwrap();
    let doomed = node.acting_as(&scene.cluster.create_client("doomed", json!({})).await);
    let (its_session, its_own) = (doomed.open_session("cy").await.access_token, doomed.client_token().await.unwrap());
    let tokens = [&session.access_token, &own, &its_session, &its_own];
    for token in tokens {
        assert_eq!(verdict(&early, token).await, Ok(true));
    }

    node.revoke_session(&session).await.unwrap();
    node.revoke(&own).await.unwrap();
    scene.admin(Method::DELETE, "tenants/default/clients/doomed").await.send().await.expect(204);

    let late = following(scene.builder().validate_locally(LONG)).await;
    for token in tokens {
        assert_eq!(verdict(&late, token).await, rejected(Rejection::Revoked));
        becomes(rejected(Rejection::Revoked), async || verdict(&early, token).await).await;
    }
    let made_again = node.acting_as(&scene.cluster.create_client("doomed", json!({})).await);
    assert_eq!(verdict(&late, &made_again.client_token().await.unwrap()).await, Ok(false));
    assert_eq!(verdict(&early, &kept).await, Ok(true));

    let leak = format!("admin/keys/{}/leaked", jwt::header(&kept)["kid"].as_str().unwrap());
    scene.admin(Method::POST, &leak).await.send().await.expect(200);
    becomes(rejected(Rejection::UnknownKey), async || verdict(&early, &kept).await).await;
}

#[tokio::test]
async fn a_revoked_token_with_an_absurd_expiry_does_not_stop_a_reader() {
    let scene = Scene::start(one_node()).await;
    let node = scene.node();
    scene.create("admin/keys/import", json!({ "key": KEY, "kid": "imported" })).await;
    let absurd = resigned(&node.client_token().await.unwrap(), json!({}), json!({ "exp": u64::MAX }));
    node.revoke(&absurd).await.unwrap();

    let quorate = following(scene.builder().validate_locally(LONG)).await;

    assert_eq!(verdict(&quorate, &absurd).await, rejected(Rejection::Revoked));
    let later = node.open_session("ada").await;
    assert_eq!(verdict(&quorate, &later.access_token).await, Ok(true));
    node.revoke_session(&later).await.unwrap();
    becomes(rejected(Rejection::Revoked), async || verdict(&quorate, &later.access_token).await).await;
}

#[tokio::test]
async fn a_new_key_is_asked_about_until_it_has_been_fetched() {
    let scene = Scene::start(one_node()).await;
    let quorate = following(scene.builder().validate_locally(LONG)).await;
    scene.create("admin/keys/import", json!({ "key": KEY, "kid": "imported" })).await;
    let token = resigned(&scene.node().open_session("ada").await.access_token, json!({}), json!({}));

    assert_eq!(verdict(&quorate, &token).await, Ok(false));
    becomes(Ok(true), async || verdict(&quorate, &token).await).await;
}

#[tokio::test]
async fn another_tenants_token_is_taken_only_if_expected_and_never_on_the_feeds_word() {
    let scene = Scene::start(one_node()).await;
    let (theirs, ours) = (other_tenants_token(&scene).await, scene.node().client_token().await.unwrap());

    let by_default = following(scene.builder().validate_locally(LONG)).await;
    assert_eq!(verdict(&by_default, &theirs).await, rejected(Rejection::WrongTenant));

    let for_acme = following(scene.builder().tenant("acme").validate_locally(LONG)).await;
    assert_eq!(verdict(&for_acme, &ours).await, rejected(Rejection::WrongTenant));
    assert_eq!(verdict(&for_acme, &theirs).await, Ok(false));
    scene.admin(Method::DELETE, "tenants/acme/clients/shop").await.send().await.expect(204);
    assert_eq!(verdict(&for_acme, &theirs).await, rejected(Rejection::Revoked));
}

#[tokio::test]
async fn a_key_imported_for_another_tenant_cannot_speak_for_this_one() {
    let scene = Scene::start(one_node()).await;
    scene.create("tenants", json!({ "id": "acme" })).await;
    scene.create("admin/keys/import", json!({ "key": KEY, "kid": "imported", "tenant": "acme" })).await;
    let quorate = following(scene.builder().validate_locally(LONG)).await;

    let token = resigned(&scene.node().open_session("ada").await.access_token, json!({}), json!({}));

    assert_eq!(verdict(&quorate, &token).await, rejected(Rejection::UnknownKey));
}
