//! One-time codes and recovery codes: turning them on and off, and which ones are taken.

use std::collections::BTreeSet;

use quorate_actors::authenticator::{Authenticator, confirm, offer, status};
use quorate_actors::operator::text;
use quorate_actors::tenant::{Tenant, assert_problem, assert_refused};
use quorate_harness::refused;
use serde_json::json;

use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn a_code_is_needed_only_once_one_within_a_step_of_now_has_confirmed_the_secret() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let session = acme.add_admin("ada").await;
    assert_refused(confirm(node, &session, "123456").await);

    let offered = offer(node, &session).await.expect(201);

    let uri = text(&offered["uri"]);
    assert!(uri.starts_with("otpauth://totp/") && uri.contains(&format!("secret={}", text(&offered["secret"]))));
    assert!(text(&offered["qr_svg"]).contains("<svg"));
    assert_eq!(status(node, &session).await["enabled"], false);
    acme.sign_in("ada").await;

    let app = Authenticator::scan(&offered);
    for steps in [-2, 2] {
        assert_refused(confirm(node, &session, &app.code(steps)).await);
    }
    let codes = confirm(node, &session, &app.code(-1)).await.expect(200)["recovery_codes"].take();

    assert_eq!(codes.as_array().unwrap().iter().map(text).collect::<BTreeSet<_>>().len(), 10);
    assert_eq!(status(node, &session).await, json!({ "enabled": true, "recovery_codes_left": 10 }));
    assert_eq!(acme.get("/users/ada").await.expect(200)["otp"], true);
    assert_problem(acme.login("ada", json!({})).send().await, 401, "otp_required");
    offer(node, &session).await.expect_problem(409);
    assert_refused(confirm(node, &session, &app.code(1)).await);
}

#[tokio::test]
async fn what_is_not_the_users_own_code_is_refused() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let app = Authenticator::enrol(acme.node, &acme.add_admin("ada").await).await;
    let other = Authenticator::enrol(acme.node, &acme.add_admin("bob").await).await;
    let (cut, longer) = (&app.code(1)[..5], format!("{}0", app.code(1)));

    for code in [&other.code(1), &other.recovery_codes[0], &app.secret, &longer, cut, "abcdef", "١٢٣٤٥٦"] {
        assert_eq!(acme.try_sign_in("ada", json!({ "otp": code })).await, refused("invalid_otp"), "{code}");
    }
    assert_refused(acme.login("ada", json!({ "otp": "" })).send().await);
}

#[tokio::test]
async fn turning_codes_off_takes_an_unspent_code_or_an_admin() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let session = acme.add_admin("ada").await;
    let disable = |code: &str| node.delete("/v1/me/otp").bearer(&session.access_token).json(json!({ "code": code }));
    let first = Authenticator::enrol(node, &session).await;

    assert_refused(disable(&first.code(0)).send().await);
    assert_refused(node.delete("/v1/me/otp").bearer(&session.access_token).send().await);
    disable(&first.recovery_codes[0]).send().await.expect(204);
    acme.sign_in("ada").await;

    let second = Authenticator::enrol(node, &session).await;
    assert_ne!(second.secret, first.secret);
    assert_eq!(acme.try_sign_in("ada", json!({ "otp": first.recovery_codes[1] })).await, refused("invalid_otp"));

    acme.delete("/users/ada/otp").await.expect(204);
    assert_eq!(status(node, &acme.sign_in("ada").await).await, json!({ "enabled": false, "recovery_codes_left": 0 }));
}
