//! The keys and signatures that providers really publish.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaEncoding, RsaKeyPair};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE, URL_SAFE_NO_PAD};
use quorate_actors::openid::{Answer, App, Site, Tenant, Upstream, der, forged, person, text, with};
use quorate_harness::jwt;
use serde_json::{Value, json};

use crate::one_node;

const RSA: &str = include_str!("../../fixtures/keys/rsa.pkcs8.pem");

#[tokio::test]
async fn every_usual_algorithm_is_checked() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let token = |alg: &str, sign: &dyn Fn(&[u8]) -> Vec<u8>| upstream.token_by(json!({ "alg": alg }), ada(), sign);
    let (mut keys, mut tokens) = (vec![with(Upstream::rsa_key(), json!({ "alg": null }))], Vec::new());

    let encodings: [(_, &dyn RsaEncoding); _] = [
        ("RS384", &signature::RSA_PKCS1_SHA384),
        ("RS512", &signature::RSA_PKCS1_SHA512),
        ("PS256", &signature::RSA_PSS_SHA256),
        ("PS384", &signature::RSA_PSS_SHA384),
        ("PS512", &signature::RSA_PSS_SHA512),
    ];
    tokens.extend(encodings.map(|(alg, encoding)| token(alg, &|message| rsa(encoding, message))));
    for (alg, curve, algorithm) in [
        ("ES256", "P-256", &signature::ECDSA_P256_SHA256_FIXED_SIGNING),
        ("ES384", "P-384", &signature::ECDSA_P384_SHA384_FIXED_SIGNING),
        ("ES512", "P-521", &signature::ECDSA_P521_SHA512_FIXED_SIGNING),
        ("ES256K", "secp256k1", &signature::ECDSA_P256K1_SHA256_FIXED_SIGNING),
    ] {
        // Half of all P-521 coordinates begin with a zero, which some libraries drop.
        let fresh = std::iter::repeat_with(|| EcdsaKeyPair::generate(algorithm).unwrap());
        let pair = fresh.into_iter().find(|pair| alg != "ES512" || pair.public_key().as_ref()[1] == 0).unwrap();
        let point = &pair.public_key().as_ref()[1..];
        let (x, y) = point.split_at(point.len() / 2);
        let [x, y] = [x.strip_prefix(&[0]).unwrap_or(x), y].map(|number| URL_SAFE_NO_PAD.encode(number));
        keys.push(json!({ "kty": "EC", "crv": curve, "x": x, "y": y }));
        tokens.push(token(alg, &|message| pair.sign(&SystemRandom::new(), message).unwrap().as_ref().to_vec()));
    }
    let pair = Ed25519KeyPair::generate().unwrap();
    keys.push(json!({ "kty": "OKP", "crv": "Ed25519", "x": URL_SAFE_NO_PAD.encode(pair.public_key()) }));
    tokens.extend(["EdDSA", "Ed25519"].map(|alg| token(alg, &|message| pair.sign(message).as_ref().to_vec())));
    upstream.serve("/jwks", json!({ "keys": keys }));

    for token in tokens {
        let alg = jwt::header(&token).to_string();
        assert_eq!(app.exchange(&token, json!({})).await.status, 200, "{alg}");
        app.cannot_exchange(&forged(&token, json!({ "sub": "up-kim" })), &alg).await;
    }
}

#[tokio::test]
async fn a_key_counts_however_it_is_written_unless_it_says_that_it_is_for_something_else() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let key = |changes| with(Upstream::rsa_key(), changes);
    let modulus = URL_SAFE_NO_PAD.decode(text(&Upstream::rsa_key()["n"])).unwrap();
    let pair = rcgen::KeyPair::try_from(der(RSA)).unwrap();
    let certificate = STANDARD.encode(rcgen::CertificateParams::default().self_signed(&pair).unwrap().der());
    let mut blanks = key(json!({ "use": "", "x5c": [], "x5t": "" }));
    (blanks["alg"], blanks["key_ops"]) = (Value::Null, Value::Null);

    for (number, (key, counts)) in [
        (key(json!({ "alg": null, "use": null, "kid": null, "kty": null })), true),
        (blanks, true),
        (key(json!({ "alg": "RSA", "key_ops": ["verify"], "cloud_instance_name": 7 })), true),
        (key(json!({ "n": URL_SAFE.encode(&modulus) })), true),
        (key(json!({ "n": STANDARD.encode([&[0], &modulus[..]].concat()), "e": "AAEAAQ==" })), true),
        (key(json!({ "n": null, "e": null, "x5c": [certificate] })), true),
        (key(json!({ "x5c": "not a certificate" })), true),
        (key(json!({ "use": "enc" })), false),
        (key(json!({ "alg": "RSA-OAEP" })), false),
        (key(json!({ "alg": "PS256" })), false),
        (key(json!({ "key_ops": ["encrypt"] })), false),
        (key(json!({ "kid": "another" })), false),
        (key(json!({ "n": "" })), false),
    ]
    .into_iter()
    .enumerate()
    {
        // What cannot be read does not spoil the set.
        let keys = json!([null, "text", { "kty": "AKP", "alg": "ML-DSA-44" }, { "kty": "oct", "k": "AA" }, key]);
        publish(&acme, &upstream, number, keys).await;
        assert_eq!(accepts(&app, &upstream.token(ada())).await, counts, "{key}");
    }
}

#[tokio::test]
async fn a_token_may_be_padded_and_have_an_odd_header_but_no_critical_extension() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let sign = |message: &[u8]| rsa(&signature::RSA_PKCS1_SHA256, message);
    publish(&acme, &upstream, 0, json!([with(Upstream::rsa_key(), json!({ "kid": 7 }))])).await;

    for (header, counts) in [
        (json!({ "kid": "7" }), true),
        (json!({ "kid": 7, "typ": 1, "ver": { "major": 2 } }), true),
        (json!({ "x5t": "thumbprint" }), true),
        (json!({ "crit": ["b64"], "b64": false }), false),
    ] {
        let token = upstream.token_by(with(json!({ "alg": "RS256" }), header.clone()), ada(), sign);
        assert_eq!(accepts(&app, &token).await, counts, "{header}");
    }
    let parts = [json!({ "alg": "RS256", "a": 12 }), jwt::claims(&upstream.token(ada()))];
    let signed = parts.map(|part| URL_SAFE.encode(part.to_string())).join(".");
    assert!(
        signed.contains('=') && accepts(&app, &format!("{signed}.{}", URL_SAFE.encode(sign(signed.as_bytes())))).await
    );
}

#[tokio::test]
async fn a_key_that_is_replaced_under_the_same_id_is_fetched() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let old = with(Upstream::rsa_key(), json!({ "n": URL_SAFE_NO_PAD.encode([0xff; 256]) }));
    upstream.answer("/jwks", [old, Upstream::rsa_key()].map(|key| Answer::Json(200, json!({ "keys": [key] }))));
    let token = upstream.token(ada());

    crate::as_time_passes("the new key is used", async || accepts(&app, &token).await.then_some(())).await;

    assert_eq!(upstream.take_calls("/jwks").len(), 2);
}

#[tokio::test]
async fn signed_userinfo_counts_if_it_is_the_providers_and_for_quorate() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let upstream = acme.provider("idp", json!({ "claims_source": "userinfo" })).await;
    let info = |changes| upstream.token(person("ada", changes));

    for (jwt, counts) in [
        (info(json!({ "groups": ["signed"] })), true),
        (info(json!({ "groups": ["signed"], "iss": null, "aud": null, "exp": null })) + "\n", true),
        (forged(&info(json!({})), json!({ "groups": ["admins"] })), false),
        (quorate_actors::openid::unsigned(&info(json!({}))), false),
        (info(json!({ "aud": "another-client" })), false),
        (info(json!({ "iss": upstream.url("/other") })), false),
        (info(json!({ "sub": "up-kim" })), false),
    ] {
        upstream.answer("/userinfo", [Answer::Text("application/jwt; charset=utf-8", jwt.clone())]);
        assert_eq!(upstream.vouch(&site.browser(), &app, ada()).await.has_code(), counts, "{jwt}");
        assert_eq!(acme.list("/providers/idp/links").await[0]["groups"], json!(["signed"]));
    }
}

fn ada() -> Value {
    person("ada", json!({}))
}

fn rsa(encoding: &'static dyn RsaEncoding, message: &[u8]) -> Vec<u8> {
    let pair = RsaKeyPair::from_pkcs8(&der(RSA)).unwrap();
    let mut signature = vec![0; pair.public_modulus_len()];
    pair.sign(encoding, &SystemRandom::new(), message, &mut signature).unwrap();
    signature
}

/// At a URL of their own, since a node keeps what it has fetched.
async fn publish(tenant: &Tenant<'_>, upstream: &Upstream, number: usize, keys: Value) {
    let path = format!("/jwks/{number}");
    upstream.serve(&path, json!({ "keys": keys }));
    tenant.patch("/providers/idp", json!({ "jwks_uri": upstream.url(&path) })).await.expect(200);
}

async fn accepts(app: &App<'_>, token: &str) -> bool {
    let reply = app.exchange(token, json!({})).await;
    assert!(reply.status == 200 || reply.json["error"] == "invalid_grant", "{}", reply.text);
    reply.status == 200
}
