//! A tenant or an application that asks for a second factor, and what tokens say of how a person signed in.

use std::time::Duration;

use quorate_actors::authenticator::Authenticator;
use quorate_actors::clock;
use quorate_actors::openid::{ADA, GRACE, PASSWORD, Page, Passkey, Site, Stub, person, text};
use quorate_harness::{Method, assert_members, jwt};
use serde_json::json;

use crate::one_node;

fn scan(page: &Page) -> Authenticator {
    Authenticator::scan(&json!({ "secret": page.all("code")[0].text }))
}

#[tokio::test]
async fn requiring_one_sends_those_who_are_signed_in_without_it_to_set_it_up() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let app = acme.app("web", json!({})).await;
    assert_members(&browser.sign_in(&app, ADA).await.identity(), json!({ "amr": ["pwd"], "acr": "sfa" }));

    acme.set(json!({ "require_second_factor": true, "registration": true })).await;

    assert!(!browser.is_signed_in(&app).await);
    browser.account("acme").await.assert_asks_for("password");
    assert_eq!(acme.log_in(ADA).await.expect_problem(403)["code"], "second_factor_required");
    acme.auth("register", json!({ "email": "new@example.test", "password": PASSWORD })).await.expect(202);

    let enrol = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await;
    let authenticator = scan(&enrol);
    let wrong = browser.submit(&enrol, &[("new", "1"), ("otp", "000")]).await;
    assert!(!wrong.alert().is_empty() && !browser.is_signed_in(&app).await);
    let codes = browser.submit(&wrong, &[("new", "1"), ("otp", &authenticator.code(0))]).await;
    let back = browser.open(&codes.link("I have kept them")).await;
    assert_members(&app.redeem(&back).await.identity(), json!({ "amr": ["pwd", "otp", "mfa"], "acr": "mfa" }));

    let login =
        acme.auth("login", json!({ "identity": ADA, "password": PASSWORD, "otp": authenticator.code(1) })).await;
    let token = text(&login.expect(200)["access_token"]).to_owned();
    assert_eq!(jwt::claims(&token)["acr"], "mfa");
    let removal = site.node(0).delete("/v1/me/otp").bearer(&token).json(json!({ "code": codes.all("code")[0].text }));
    assert_eq!(removal.send().await.expect_problem(409)["code"], "wrong_state");
}

#[tokio::test]
async fn a_password_alone_cannot_set_one_up_once_the_user_has_one() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, thief, owner) = (acme.app("web", json!({})).await, site.browser(), site.browser());
    acme.set(json!({ "require_second_factor": true })).await;
    let early = thief.enter(&thief.open(&app.authorize(json!({}))).await, ADA).await;
    Passkey::generate()
        .use_at(&owner, &owner.enter(&owner.open(&app.authorize(json!({}))).await, ADA).await)
        .await
        .code();

    thief.submit(&early, &[("new", "1"), ("otp", &scan(&early).code(0))]).await.assert_refused();
    Passkey::generate().use_at(&thief, &early).await.assert_refused();

    assert!(!thief.is_signed_in(&app).await);
    assert_members(&acme.get("/users/ada").await.expect(200), json!({ "otp": false, "passkeys": 1 }));
}

#[tokio::test]
async fn a_password_that_is_left_in_the_browsers_history_opens_one_session_and_only_for_half_an_hour() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let app = acme.app("web", json!({})).await;
    let (code, _) = acme.enrol(ADA).await;
    let step = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await;
    browser.submit(&step, &[("otp", &code)]).await.code();
    browser.submit(&browser.open(&app.logout(json!({}))).await, &[]).await;
    let unused = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await;
    assert!(acme.call(Method::DELETE, "/users/ada/otp", None).await.status < 300);

    browser.open(step.url.as_str()).await.assert_asks_for("password");
    browser.submit(&step, &[("otp", "000000")]).await.assert_refused();

    clock::advance(Duration::from_secs(20 * 60));
    let reloaded = browser.open(unused.url.as_str()).await;
    browser.submit(&reloaded, &[("new", "1"), ("otp", "000000")]).await.assert_refused();
    clock::advance(Duration::from_secs(20 * 60));
    browser.submit(&reloaded, &[("new", "1"), ("otp", &scan(&reloaded).code(0))]).await.assert_asks_for("password");
    assert!(!browser.is_signed_in(&app).await);
}

#[tokio::test]
async fn a_password_alone_cannot_add_a_factor_beside_a_passkey_that_it_is_not_asked_for() {
    let site = Site::start(one_node()).await;
    let (acme, owner, thief, passkey) =
        (site.tenant("acme").await, site.browser(), site.browser(), Passkey::generate());
    owner.enter_account("acme", ADA).await;
    owner.add_passkey("acme", &passkey).await;

    let token = text(&acme.log_in(ADA).await.expect(200)["access_token"]).to_owned();
    assert_eq!(
        site.node(0).post("/v1/me/otp").bearer(&token).send().await.expect_problem(403)["code"],
        "sign_in_again"
    );
    let again = thief.open(&thief.enter_account("acme", ADA).await.link("Add a passkey")).await;
    let step = thief.enter(&again, ADA).await;
    Passkey::generate().use_at(&thief, &step).await.assert_refused();

    Passkey::generate().use_at(&thief, &passkey.use_at(&thief, &step).await).await.assert_says("The passkey is added");
}

#[tokio::test]
async fn an_admin_reaches_the_account_page_by_password_where_everyone_else_has_a_provider() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    acme.provider("idp", json!({})).await;
    acme.user("grace", json!({ "roles": ["admin"] })).await;
    acme.set(json!({ "sign_in": "upstream", "require_second_factor": true })).await;

    let (_, link) =
        browser.account("acme").await.links(false).into_iter().find(|(_, it)| it.contains("local_login")).unwrap();
    browser.enter(&browser.open(&link).await, GRACE).await.assert_says("Set up a second step");
}

#[tokio::test]
async fn acr_values_asks_for_one_only_if_nothing_less_is_listed() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let app = acme.app("web", json!({})).await;
    browser.sign_in(&app, ADA).await;

    for (values, is_enough) in [("sfa", true), ("mfa sfa", true), ("gold", true), ("mfa", false), ("gold mfa", false)] {
        let back = browser.open(&app.authorize(json!({ "acr_values": values, "prompt": "none" }))).await;
        assert_eq!(back.has_code(), is_enough, "{values}");
    }
}

#[tokio::test]
async fn a_providers_sign_in_counts_as_two_factors_only_if_it_says_so() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    upstream.vouch(&site.browser(), &app, person("ada", json!({}))).await.code();
    let (code, _) = acme.enrol(ADA).await;
    let (plain, strong) = (person("ada", json!({ "amr": ["pwd"] })), person("ada", json!({ "amr": ["pwd", "mfa"] })));
    let skipped = upstream.vouch(&site.browser(), &app, plain.clone()).await;
    assert_members(&app.redeem(&skipped).await.identity(), json!({ "amr": ["fed"], "acr": "sfa" }));

    acme.set(json!({ "require_second_factor": true })).await;

    let vouched = upstream.vouch(&site.browser(), &app, strong.clone()).await;
    assert_eq!(app.redeem(&vouched).await.identity()["amr"], json!(["fed", "mfa"]));
    for is_first in [true, false] {
        let browser = site.browser();
        let asked = upstream.vouch(&browser, &app, plain.clone()).await;
        assert_eq!(browser.submit(&asked, &[("otp", &code)]).await.has_code(), is_first);
    }
    app.cannot_exchange(&upstream.token(plain), "it had one factor").await;
    assert_eq!(app.exchanged(&upstream.token(strong)).await["acr"], "mfa");
}

#[tokio::test]
async fn a_backends_sign_in_counts_as_two_factors_only_if_it_says_so() {
    let site = Site::start(one_node()).await;
    let (acme, backend) = (site.tenant("acme").await, Stub::start().await);
    acme.use_backend(&backend, json!({})).await;
    acme.set(json!({ "require_second_factor": true })).await;

    backend.serve("/login", json!({ "sub": "7", "sid": "1" }));
    assert_eq!(acme.log_in("lin").await.expect_problem(403)["code"], "second_factor_required");
    backend.serve("/login", json!({ "sub": "7", "sid": "2", "amr": ["mfa"] }));
    assert_eq!(jwt::claims(text(&acme.log_in("lin").await.expect(200)["access_token"]))["acr"], "mfa");
}

#[tokio::test]
async fn a_providers_sign_in_that_waits_for_its_second_step_ends_with_its_link_or_the_users_password() {
    for (method, path, body) in [
        (Method::DELETE, "/providers/idp/links/up-ada", None),
        (Method::PATCH, "/providers/idp", Some(json!({ "enabled": false }))),
        (Method::PATCH, "/users/ada", Some(json!({ "password": "the rightful owner's" }))),
    ] {
        let site = Site::start(one_node()).await;
        let (acme, browser) = (site.tenant("acme").await, site.browser());
        let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
        acme.set(json!({ "require_second_factor": true })).await;
        let enrol = upstream.vouch(&browser, &app, person("ada", json!({}))).await;

        assert!(acme.call(method, path, body).await.status < 300, "{path}");

        browser.submit(&enrol, &[("new", "1"), ("otp", &scan(&enrol).code(0))]).await.assert_refused();
        assert!(!browser.is_signed_in(&app).await, "{path}");
        assert_eq!(acme.get("/users/ada").await.expect(200)["otp"], false, "{path}");
    }
}

#[tokio::test]
async fn the_recovery_codes_of_a_required_authenticator_can_be_reloaded_only_in_their_session() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let app = acme.app("web", json!({})).await;
    acme.set(json!({ "require_second_factor": true })).await;
    let enrol = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await;
    let shown = browser.submit(&enrol, &[("new", "1"), ("otp", &scan(&enrol).code(0))]).await;
    let (address, code) = (shown.url.as_str(), shown.all("code").remove(0).text);

    clock::advance(Duration::from_secs(10 * 60));
    browser.open(address).await.assert_says(&code);
    assert!(!site.browser().open(address).await.reply.text.contains(&code));
    browser.submit(&browser.open(&app.logout(json!({}))).await, &[]).await;
    browser.open(address).await.assert_asks_for("password");
}

#[tokio::test]
async fn a_device_that_is_signed_out_cannot_finish_the_second_step_that_it_had_begun() {
    let site = Site::start(one_node()).await;
    let (acme, phone, desk) = (site.tenant("acme").await, site.browser(), site.browser());
    let app = acme.app("web", json!({})).await;
    let begin = async || phone.enter(&phone.open(&app.authorize(json!({ "acr_values": "mfa" }))).await, ADA).await;
    let finish = async |page: Page| phone.submit(&page, &[("new", "1"), ("otp", &scan(&page).code(0))]).await;
    phone.sign_in(&app, ADA).await;
    acme.user("grace", json!({})).await;
    phone.enter(&phone.open(&app.authorize(json!({ "prompt": "login" }))).await, GRACE).await.code();
    let begun = begin().await;

    desk.send(&desk.enter_account("acme", ADA).await.form("Sign out the others"), &[]).await;

    finish(begun).await.assert_asks_for("password");
    finish(begin().await).await.assert_says("I have kept them");
}
