//! `/v1/validate` names what is wrong with a token, and a bad token changes nothing.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_harness::{assert_members, jwt, refused};
use serde_json::{Value, json};

use crate::one_node;

#[tokio::test]
async fn each_kind_of_bad_token_is_refused_by_name() {
    let (cluster, foreign) = tokio::join!(one_node().start(), one_node().start());
    let node = cluster.node(0);
    let session = node.open_session("ada").await;
    let good = session.access_token.as_str();
    // The good token is now cached as verified, which must not help one that shares parts with it.
    node.validate(good).await.unwrap();
    let applied = node.raft().await.unwrap().applied;

    let [header, claims, signature] = good.split('.').collect::<Vec<_>>()[..] else { panic!("not a JWT: {good}") };
    let header_with = |member, value| altered(jwt::header(good), member, value);
    let jwks = node.jwks().await;
    let rsa_key = jwks["keys"].as_array().unwrap().iter().find(|key| key["alg"] == "RS256").unwrap();
    let as_hmac = format!("{}.{claims}", header_with("alg", json!("HS256")));
    let public_mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, jwks.to_string().as_bytes()), as_hmac.as_bytes());
    let of_another_cluster = foreign.node(0).open_session("ada").await.access_token;
    let foreign_signature = of_another_cluster.rsplit('.').next().unwrap();

    let cases = [
        ("not a JWT", "garbage".to_owned(), "malformed"),
        ("two parts", format!("{header}.{claims}"), "malformed"),
        ("four parts", format!("{good}.{signature}"), "malformed"),
        ("not base64", "é.é.é".to_owned(), "malformed"),
        ("header not JSON", format!("{}.{claims}.{signature}", encode("{")), "malformed"),
        (
            "oversized",
            format!("{header}.{}.{signature}", altered(jwt::claims(good), "pad", json!("x".repeat(8192)))),
            "malformed",
        ),
        ("alg none", format!("{}.{claims}.", header_with("alg", json!("none"))), "bad_signature"),
        ("alg none, no kid", format!("{}.{claims}.", encode(r#"{"alg":"none"}"#)), "bad_signature"),
        ("no signature", format!("{header}.{claims}."), "bad_signature"),
        ("zero signature", format!("{header}.{claims}.{}", encode([0; 64])), "bad_signature"),
        ("another key's signature", format!("{header}.{claims}.{foreign_signature}"), "bad_signature"),
        (
            "altered claims",
            format!("{header}.{}.{signature}", altered(jwt::claims(good), "sub", json!("root"))),
            "bad_signature",
        ),
        ("HS256 with a public key", format!("{as_hmac}.{}", encode(public_mac)), "bad_signature"),
        (
            "RS256 with an EC kid",
            format!("{}.{claims}.{signature}", header_with("alg", json!("RS256"))),
            "bad_signature",
        ),
        (
            "ES256 with an RSA kid",
            format!("{}.{claims}.{signature}", header_with("kid", rsa_key["kid"].clone())),
            "bad_signature",
        ),
        ("another cluster's", of_another_cluster.clone(), "unknown_key"),
        ("a refresh token", session.refresh_token.clone(), "wrong_type"),
    ];
    for (case, token, code) in cases {
        let reply = node.post("/v1/validate").json(json!({ "token": token })).send().await;
        assert_eq!(reply.json["code"], code, "{case}: {}", reply.text);
        assert_eq!(reply.expect_problem(401)["valid"], false);
        assert!(!reply.text.contains(&token), "{case}: the reply repeats the token");

        if code != "wrong_type" {
            assert_eq!(node.introspect(&token).await, Ok(json!({ "active": false })), "{case}");
            assert_eq!(node.revoke(&token).await, Ok(()), "{case}");
        }
    }

    assert_eq!(node.raft().await.unwrap().applied, applied);
    node.validate(good).await.unwrap();
}

#[tokio::test]
async fn a_caller_can_insist_on_an_audience_or_a_tenant() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let token = node.open_session("ada").await.access_token;

    node.validate_with(json!({ "token": token, "audience": "api", "tenant": "default" })).await.unwrap();
    assert_eq!(node.validate_with(json!({ "token": token, "audience": "billing" })).await, refused("wrong_audience"));
    assert_eq!(node.validate_with(json!({ "token": token, "tenant": "acme" })).await, refused("wrong_tenant"));

    let as_bearer = node.post("/v1/validate").bearer(&token).send().await.expect(200);
    assert_members(&as_bearer, json!({ "valid": true, "claims": jwt::claims(&token) }));
    let with_audience = node.post("/v1/validate").bearer(&token).json(json!({ "audience": "billing" }));
    assert_eq!(with_audience.outcome(200).await, refused("wrong_audience"));

    let stale = node.post("/v1/validate").json(json!({ "token": token, "consistency": "stale" })).send().await;
    assert_eq!(stale.expect_problem(400)["code"], "stale_not_allowed");
}

/// One part of a JWT, with one member set.
fn altered(mut part: Value, member: &str, value: Value) -> String {
    part[member] = value;
    encode(part.to_string())
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}
