//! Replacing a client's secret while the old one goes on working.

use std::time::Duration;

use quorate_actors::clock::{advance, wall_time};
use quorate_actors::operator::time;
use quorate_actors::signing::SigningKey;
use quorate_actors::tenant::{Tenant, assert_names, assert_problem};
use quorate_harness::{Credentials, Method, assert_members, eventually, refused};
use serde_json::{Value, json};

use crate::one_node;

const HOUR: Duration = Duration::from_secs(3600);

async fn replace(tenant: Tenant<'_>, request: Value) -> Credentials {
    serde_json::from_value(tenant.post("/clients/till/secret", request).await.expect(200)).unwrap()
}

async fn work<const N: usize>(tenant: Tenant<'_>, secrets: [&Credentials; N]) -> [bool; N] {
    let mut working = [false; N];
    for (works, client) in working.iter_mut().zip(secrets) {
        let token = tenant.node.acting_as(client).client_token().await;
        assert!(token.is_ok() || token == refused("invalid_client"), "{token:?}");
        *works = token.is_ok();
    }
    working
}

#[tokio::test]
async fn the_old_secret_works_for_as_long_as_was_asked_and_its_tokens_stand() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let old = acme.add_client("till", json!({})).await;

    let new = replace(acme, json!({ "keep_previous_for": 60 })).await;

    let token = acme.node.acting_as(&old).client_token().await.unwrap();
    let shown = acme.patch("/clients/till", json!({ "name": "Till" })).await.expect(200);
    assert!(time(&shown["previous_secret_expires_at"]) > wall_time() + Duration::from_secs(58));
    advance(Duration::from_secs(59));
    assert_eq!(work(acme, [&old, &new]).await, [true, true]);
    advance(Duration::from_secs(1));
    assert_eq!(work(acme, [&old, &new]).await, [false, true]);
    assert_eq!(acme.get("/clients/till").await.expect(200)["previous_secret_expires_at"], Value::Null);
    acme.assert_valid(&token).await;
}

#[tokio::test]
async fn one_can_see_whether_the_old_secret_is_still_in_use_and_end_it_early() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let old = acme.add_client("till", json!({})).await;
    let new = replace(acme, json!({ "keep_previous_for": 3600 })).await;
    let shown = async || acme.get("/clients/till").await.expect(200);
    let used_after = async |before: &Value| {
        let changed = async || Some(shown().await["previous_secret_last_used_at"].take()).filter(|at| at != before);
        eventually("the use is noted", changed).await
    };
    let before = shown().await;

    work(acme, [&new, &Credentials { secret: "a wrong guess".into(), ..old.clone() }]).await;
    assert_eq!(shown().await["previous_secret_last_used_at"], Value::Null);
    work(acme, [&old]).await;
    let first = used_after(&Value::Null).await;
    advance(Duration::from_secs(10));
    work(acme, [&old]).await;
    let second = used_after(&first).await;

    assert_eq!(time(&second).duration_since(time(&first)).unwrap(), Duration::from_secs(10));
    assert_eq!(shown().await["etag"], before["etag"], "a use is no change");
    let ended = acme.delete("/clients/till/previous-secret").await.expect(200);
    assert_members(&ended, json!({ "previous_secret_expires_at": null, "previous_secret_last_used_at": second }));
    assert_eq!(work(acme, [&old, &new]).await, [false, true]);
    replace(acme, json!({ "keep_previous_for": 60 })).await;
    assert_eq!(shown().await["previous_secret_last_used_at"], Value::Null);
}

#[tokio::test]
async fn asking_again_after_a_lost_reply_does_not_end_the_secret_in_use_nor_lengthen_its_life() {
    let cluster = one_node().flag("--operator-session-ttl", "1d").start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let in_use = acme.add_client("till", json!({})).await;

    let lost = replace(acme, json!({ "keep_previous_for": 3600 })).await;
    advance(HOUR / 2);
    let new = replace(acme, json!({ "keep_previous_for": 3600 })).await;

    assert_eq!(work(acme, [&in_use, &lost, &new]).await, [true; 3]);
    advance(HOUR / 2);
    assert_eq!(work(acme, [&in_use, &lost, &new]).await, [false, true, true]);
    for _ in 0..3 {
        replace(acme, json!({ "keep_previous_for": 3600 })).await;
    }
    assert_problem(acme.post("/clients/till/secret", json!({ "keep_previous_for": 3600 })).await, 409, "too_many");
}

#[tokio::test]
async fn with_no_overlap_every_earlier_secret_ends_at_once_however_the_body_is_left_out() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let mut first = acme.add_client("till", json!({})).await;

    for body in ["", "{}", "null", "\n", r#"{"keep_previous_for": 0}"#] {
        let second = replace(acme, json!({ "keep_previous_for": 3600 })).await;
        let reply = acme.request(Method::POST, "/clients/till/secret").body("application/json", body).send().await;
        let third: Credentials = serde_json::from_value(reply.expect(200)).unwrap();

        assert_eq!(work(acme, [&first, &second, &third]).await, [false, false, true], "{body:?}");
        first = third;
    }
}

#[tokio::test]
async fn a_mistaken_request_ends_no_secret() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let till = acme.add_client("till", json!({})).await;
    let gate =
        json!({ "name": "Gate", "client_id": "gate", "grant_types": [], "tls_client_auth_san_dns": "gate.test" });
    acme.post("/clients", gate).await.expect(201);

    for (request, cause) in [
        (json!({ "keep_previous": 60 }), "keep_previous"),
        (json!({ "keep_previous_for": "1h" }), "keep_previous_for"),
        (json!({ "keep_previous_for": -1 }), "keep_previous_for"),
        (json!({ "keep_previous_for": u64::MAX }), "30 days"),
        (json!({ "client_secret": "short" }), "16 to 512"),
    ] {
        assert_names(&acme.post("/clients/till/secret", request).await, 400, cause);
    }

    assert_eq!(work(acme, [&till]).await, [true]);
    assert_names(&acme.post("/clients/gate/secret", json!({ "keep_previous_for": 60 })).await, 409, "certificate");
}

#[tokio::test]
async fn a_chosen_secret_is_taken_and_no_secret_outlasts_a_move_to_keys() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let old = acme.add_client("till", json!({})).await;
    let chosen = replace(acme, json!({ "client_secret": "chosen-in-the-vault", "keep_previous_for": 60 })).await;
    assert_eq!((chosen.secret.as_str(), work(acme, [&old, &chosen]).await), ("chosen-in-the-vault", [true; 2]));

    let keys = json!({ "jwks": SigningKey::generate().jwks(), "token_endpoint_auth_method": "private_key_jwt" });
    acme.patch("/clients/till", keys).await.expect(200);
    let keyless = acme.patch("/clients/till", json!({ "jwks": null })).await.expect(200);
    assert_eq!(keyless["token_endpoint_auth_method"], "private_key_jwt", "it has no secret to be listed with");

    assert_eq!(work(acme, [&old, &chosen]).await, [false; 2]);
}
