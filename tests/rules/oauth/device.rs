//! The device flow (RFC 8628), with the cases of its §5.

use std::time::Duration;

use quorate_actors::clock;
use quorate_actors::openid::{ADA, App, Browser, GRACE, Site, text, with};
use quorate_actors::programs::{DEVICE, Device, command_line};
use quorate_actors::signing::SigningKey;
use quorate_harness::{ISSUER, assert_members, jwt, refused};
use serde_json::json;

use crate::{Cluster, one_node};

/// The tenant `acme` with its command line, and a browser in which Ada is signed in.
async fn signed_in(site: &Site<Cluster>) -> (App<'_>, Browser<'_>) {
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    browser.sign_in(&acme.app("web", json!({})).await, ADA).await;
    (acme.public_app("cli", command_line()).await, browser)
}

#[tokio::test]
async fn a_person_types_the_code_sees_who_is_asking_and_the_device_gets_one_session() {
    let site = Site::start(one_node()).await;
    let (cli, browser) = (site.tenant("acme").await.public_app("cli", command_line()).await, site.browser());
    let device = Device::start(&cli, json!({ "scope": "openid deploy made_up" })).await;
    let uri = format!("{ISSUER}/oauth/device");
    assert_members(&device.started, json!({ "verification_uri": uri, "expires_in": 600, "interval": 5 }));
    assert_eq!(device.poll().await, refused("authorization_pending"));

    browser.open(&uri).await.assert_asks_for("user_code");
    let code = text(&device.started["user_code"]);
    let form = browser.open(&format!("{uri}?user_code=+{}", code.to_lowercase().replace('-', "+"))).await;
    let consent = browser.enter(&form, ADA).await;
    // The client needs no consent for codes, and is shown all the same.
    for shown in ["Acme CLI", ADA, code, "127.0.0.1", "acme-cli/1.0", "deploy", "acme-api"] {
        assert!(consent.visible_text().contains(shown), "no {shown} in {}", consent.visible_text());
    }
    assert!(browser.submit(&consent, &[("decision", "allow")]).await.visible_text().contains("Device connected"));

    let tokens = device.poll().await.unwrap();
    let node = site.node(0);
    let claims = node.validate_with(json!({ "token": tokens["access_token"], "audience": "acme-api" })).await.unwrap();
    assert_members(&claims, json!({ "sub": "ada", "client_id": "cli", "scope": "openid deploy", "email": null }));
    assert_members(&jwt::claims(text(&tokens["id_token"])), json!({ "sub": "ada", "aud": "cli" }));
    assert_eq!(device.poll().await, refused("invalid_grant"));
    assert!(browser.open(device.link()).await.alert().contains("wrong, has expired or has been used"));
    assert!(cli.refresh(text(&tokens["refresh_token"])).await.unwrap()["id_token"].is_string());
    let me = node.get("/v1/me").bearer(text(&tokens["access_token"])).send().await.expect(200);
    assert_eq!(me["user"], json!(null), "a client learns only what was consented to");
}

#[tokio::test]
async fn a_device_is_told_to_slow_down_that_it_was_denied_or_that_its_time_is_up() {
    let site = Site::start(one_node()).await;
    let (cli, browser) = signed_in(&site).await;
    let (denied, late) = (Device::start(&cli, json!({})).await, Device::start(&cli, json!({})).await);
    let uncollected = Device::start(&cli, json!({})).await;

    assert_eq!([late.poll().await, late.poll().await], [refused("authorization_pending"), refused("slow_down")]);
    clock::advance(Duration::from_secs(5));
    assert_eq!(late.poll().await, refused("authorization_pending"));
    let second_tab = browser.open(denied.link()).await;
    assert!(denied.decide(&browser, "deny").await.visible_text().contains("Device denied"));
    browser.submit(&second_tab, &[("decision", "allow")]).await.assert_refused();
    denied.polling().send().await.expect_oauth_error(400, "access_denied");

    uncollected.decide(&browser, "allow").await;
    let consent = browser.open(late.link()).await;
    clock::advance(Duration::from_secs(595));
    browser.submit(&consent, &[("decision", "allow")]).await.assert_refused();
    assert_eq!([late.poll().await, uncollected.poll().await], [refused("expired_token"), refused("expired_token")]);
    clock::advance(Duration::from_secs(100));
    site.node(0).post("/v1/admin/sweep").bearer(site.operator().await).send().await.expect(200);
    assert_eq!(late.poll().await, refused("expired_token"));
}

#[tokio::test]
async fn guessing_user_codes_is_slowed_and_a_code_of_ones_own_buys_few_more_guesses() {
    let site = Site::start(one_node()).await;
    let (cli, browser) = signed_in(&site).await;
    let own = Device::start(&cli, json!({})).await;
    let guess = async || browser.open(&format!("{ISSUER}/oauth/device?user_code=BBBB-BBBB")).await.reply.status;

    for _ in 0..5 {
        assert_eq!(guess().await, 400);
    }
    assert_eq!((guess().await, browser.open(own.link()).await.reply.status), (429, 429));

    clock::advance(Duration::from_secs(1));
    let mut answered = 0;
    for _ in 0..100 {
        browser.open(own.link()).await;
        answered += u32::from(guess().await == 400);
    }
    assert_eq!(answered, 25);
}

#[tokio::test]
async fn a_device_code_is_good_for_its_own_client_and_tenant_alone() {
    let site = Site::start(one_node()).await;
    let (cli, _) = signed_in(&site).await;
    let (globex, stranger) = (site.tenant("globex").await, site.browser());
    globex.user("grace", json!({})).await;
    let other = globex.public_app("other", with(command_line(), json!({ "audiences": [] }))).await;
    stranger.sign_in(&globex.app("portal", json!({})).await, GRACE).await;
    let device = Device::start(&cli, json!({})).await;

    let form = stranger.open(device.link()).await;
    assert!(!stranger.enter(&form, GRACE).await.alert().is_empty());
    let poll = json!({ "grant_type": DEVICE, "device_code": device.started["device_code"] });
    other.post("/oauth/token", poll).send().await.expect_oauth_error(400, "invalid_grant");
    let guessed = json!({ "grant_type": DEVICE, "device_code": device.started["user_code"] });
    cli.post("/oauth/token", guessed).send().await.expect_oauth_error(400, "invalid_grant");

    let start = |app: &App, form| app.post("/oauth/device_authorization", form).send();
    start(&cli, json!({ "scope": "made_up" })).await.expect_oauth_error(400, "invalid_scope");
    start(&cli, json!({ "resource": "portal" })).await.expect_oauth_error(400, "invalid_target");
    start(&cli, json!({ "tenant": "globex" })).await.expect_oauth_error(400, "invalid_request");
    start(&App::new(&site, "web", None), json!({})).await.expect_oauth_error(401, "invalid_client");
    start(&globex.public_app("spa", json!({})).await, json!({})).await.expect_oauth_error(400, "unauthorized_client");
}

#[tokio::test]
async fn a_devices_session_outlasts_the_browsers_but_an_approval_does_not() {
    let site = Site::start(one_node()).await;
    let (cli, browser) = signed_in(&site).await;
    let (first, second) = (Device::start(&cli, json!({})).await, Device::start(&cli, json!({})).await);
    first.decide(&browser, "allow").await;
    second.decide(&browser, "allow").await;
    let tokens = first.poll().await.unwrap();

    browser.submit(&browser.open(&format!("{ISSUER}/oauth/logout?client_id=web")).await, &[]).await;

    assert_eq!(second.poll().await, refused("invalid_grant"));
    let question = json!({ "token": tokens["access_token"], "tenant": "acme" });
    site.node(0).validate_with(question.clone()).await.unwrap();
    site.node(0).post("/v1/tenants/acme/users/ada/lock").bearer(site.operator().await).send().await.expect(200);
    assert_eq!(site.node(0).validate_with(question).await, refused("revoked"));
}

#[tokio::test]
async fn a_shared_command_line_finds_the_tenant_and_the_request_survives_the_choice_of_a_provider() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    acme.patch("", json!({ "domains": ["example.test"] })).await.expect(200);
    let _providers = (acme.provider("one", json!({})).await, acme.provider("two", json!({})).await);
    let shared = with(command_line(), json!({ "tenants": "*", "audiences": [] }));
    let cli = site.default_tenant().public_app("cli", shared).await;
    let device = Device::start(&cli, json!({})).await;

    let choice = browser.submit(&browser.open(device.link()).await, &[("identity", ADA)]).await;
    let form = browser.open(&choice.links(false)[0].1).await;
    browser.submit(&browser.enter(&form, ADA).await, &[("decision", "allow")]).await;

    let key = SigningKey::generate();
    let tokens = key.binding(site.node(0), device.polling()).await.expect(200);
    let bound = json!({ "tenant_id": "acme", "cnf": { "jkt": key.thumbprint() } });
    assert_members(&jwt::claims(text(&tokens["access_token"])), bound);
}
