//! What a passkey proves, and to whom.

use std::cell::Cell;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_actors::openid::{ADA, App, GRACE, Page, Passkey, Site, Tenant, person, text};
use quorate_actors::{Deployment, clock};
use quorate_harness::{ISSUER, Method};
use serde_json::{Value, json};

use crate::one_node;

async fn with_passkey<'s>(site: &'s Site<impl Deployment + 'static>, passkey: &Passkey) -> (Tenant<'s>, App<'s>) {
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    browser.enter_account("acme", ADA).await;
    browser.add_passkey("acme", passkey).await;
    let app = acme.app("web", json!({})).await;
    (acme, app)
}

async fn try_it(site: &Site<impl Deployment + 'static>, app: &App<'_>, passkey: &Passkey) -> Page {
    let browser = site.browser();
    passkey.use_at(&browser, &browser.open(&app.authorize(json!({}))).await).await
}

#[tokio::test]
async fn only_the_key_itself_signs_in_and_only_with_its_owner_verified_at_the_issuer() {
    let (site, passkey) = (Site::start(one_node()).await, Passkey::generate());
    let (_, app) = with_passkey(&site, &passkey).await;
    let globex = site.tenant("globex").await;
    let (foreign, browser) = (Passkey::generate(), site.browser());
    browser.enter_account("globex", ADA).await;
    browser.add_passkey("globex", &foreign).await;

    let (mut phished, mut unverified) = (passkey.clone(), passkey.clone());
    (phished.origin, unverified.verifies_user) = ("https://quorate.test.example".into(), false);
    for wrong in [Passkey::generate(), foreign, phished, unverified] {
        try_it(&site, &app, &wrong).await.assert_refused();
    }
    try_it(&site, &globex.app("far", json!({})).await, &passkey).await.assert_refused();
    assert_eq!(app.redeem(&try_it(&site, &app, &passkey).await).await.identity()["sub"], "ada");
}

#[tokio::test]
async fn a_signature_is_good_for_one_page_in_one_browser_once() {
    let (site, passkey) = (Site::start(one_node()).await, Passkey::generate());
    let ((_, app), browser) = (with_passkey(&site, &passkey).await, site.browser());
    let (page, other_page) =
        (browser.open(&app.authorize(json!({}))).await, browser.open(&app.authorize(json!({}))).await);
    let answer = passkey.answer(&page);

    for bad in ["", "{}", &answer[1..]] {
        Passkey::send(&browser, &page, bad).await.assert_refused();
    }
    Passkey::send(&browser, &other_page, &answer).await.assert_refused();
    Passkey::send(&site.browser(), &page, &answer).await.assert_refused();
    Passkey::send(&browser, &page, &answer).await.code();

    browser.submit(&browser.open(&app.logout(json!({}))).await, &[]).await;
    Passkey::send(&browser, &page, &answer).await.assert_refused();
    clock::advance(Duration::from_secs(120));
    Passkey::send(&browser, &page, &answer).await.assert_refused();
    assert!(!browser.is_signed_in(&app).await);
}

#[tokio::test]
async fn a_copy_of_a_key_that_counts_is_refused_once_the_original_has_gone_ahead() {
    let (site, mut passkey) = (Site::start(one_node()).await, Passkey::generate());
    passkey.counter = Some(Cell::new(0));
    let (_, app) = with_passkey(&site, &passkey).await;
    let copy = passkey.clone();

    try_it(&site, &app, &passkey).await.code();
    try_it(&site, &app, &copy).await.assert_refused();
    try_it(&site, &app, &passkey).await.code();
}

#[tokio::test]
async fn a_passkey_is_no_way_round_a_lock_an_admins_removal_or_a_deletion() {
    for (method, path) in [(Method::POST, "/lock"), (Method::DELETE, "/passkeys"), (Method::DELETE, "")] {
        let (site, passkey) = (Site::start(one_node()).await, Passkey::generate());
        let ((acme, app), browser) = (with_passkey(&site, &passkey).await, site.browser());
        assert_eq!(acme.get("/users/ada").await.expect(200)["passkeys"], 1);
        let page = browser.open(&app.authorize(json!({}))).await;

        assert!(acme.call(method, &format!("/users/ada{path}"), None).await.status < 300);
        if path.is_empty() {
            acme.user("ada", json!({})).await;
        }

        passkey.use_at(&browser, &page).await.assert_refused();
        assert!(!browser.is_signed_in(&app).await, "{path}");
    }
}

#[tokio::test]
async fn one_persons_passkey_is_not_anothers_second_step_and_cannot_be_claimed_by_them() {
    let (site, passkey) = (Site::start(one_node()).await, Passkey::generate());
    let ((acme, app), grace) = (with_passkey(&site, &passkey).await, site.browser());
    acme.user("grace", json!({})).await;
    let offer = grace.open(&grace.enter_account("acme", GRACE).await.link("Add a passkey")).await;
    passkey.use_at(&grace, &offer).await.assert_refused();
    let own = Passkey::generate();
    grace.add_passkey("acme", &own).await;

    let step = grace.enter(&grace.open(&app.authorize(json!({ "acr_values": "mfa" }))).await, GRACE).await;
    let again = passkey.use_at(&grace, &step).await;
    again.assert_refused();
    assert_eq!(app.redeem(&own.use_at(&grace, &again).await).await.identity()["sub"], "grace");
}

#[tokio::test]
async fn someone_who_has_only_a_provider_cannot_go_round_it_by_a_passkey() {
    let site = Site::start(one_node()).await;
    let (acme, browser, passkey) = (site.tenant("acme").await, site.browser(), Passkey::generate());
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    upstream.vouch(&browser, &app, person("lin", json!({}))).await.code();
    browser.add_passkey("acme", &passkey).await;

    let later = site.browser();
    let form = later.open(&app.authorize(json!({ "local_login": "1" }))).await;
    assert!(passkey.use_at(&later, &form).await.alert().contains("only a second step"));
}

#[tokio::test]
async fn an_issuer_that_is_an_address_offers_none() {
    let site = Site::start(one_node().flag("--issuer", "https://192.0.2.1")).await;
    site.tenant("acme").await;
    let browser = site.browser();
    let page = browser.enter(&browser.open(&format!("{ISSUER}/account?tenant=acme")).await, ADA).await;
    page.assert_says("only for a site that has a name");
    assert!(!page.visible_text().contains("Add a passkey"));
}

#[tokio::test]
async fn a_provider_is_not_linked_by_address_to_someone_whose_password_needs_their_passkey() {
    let site = Site::start(one_node()).await;
    let (acme, app) = with_passkey(&site, &Passkey::generate()).await;
    let upstream = acme.provider("idp", json!({})).await;
    let ada = person("ada", json!({ "amr": ["mfa"] }));

    acme.set(json!({ "require_second_factor": true })).await;
    assert_eq!(upstream.vouch(&site.browser(), &app, ada.clone()).await.error(), "access_denied");
    acme.set(json!({ "require_second_factor": false })).await;
    upstream.vouch(&site.browser(), &app, ada).await.code();
}

#[tokio::test]
async fn a_damaged_answer_gets_a_page_and_adds_no_passkey() {
    let site = Site::start(one_node()).await;
    let (acme, browser, passkey) = (site.tenant("acme").await, site.browser(), Passkey::generate());
    let offer = browser.open(&browser.enter_account("acme", ADA).await.link("Add a passkey")).await;
    let mut answer: Value = serde_json::from_str(&passkey.answer(&offer)).unwrap();
    let whole = URL_SAFE_NO_PAD.decode(text(&answer["response"]["attestationObject"])).unwrap();

    // The key itself comes last, and a point that is changed is off its curve.
    let flipped = (whole.len() - 70..whole.len()).map(|at| [&whole[..at], &[!whole[at]], &whole[at + 1..]].concat());
    for damaged in (1..whole.len()).step_by(3).map(|length| whole[..length].to_vec()).chain(flipped) {
        answer["response"]["attestationObject"] = URL_SAFE_NO_PAD.encode(damaged).into();
        Passkey::send(&browser, &offer, &answer.to_string()).await.assert_refused();
    }
    assert_eq!(acme.get("/users/ada").await.expect(200)["passkeys"], 0);
}

#[tokio::test]
async fn a_form_that_added_one_passkey_does_not_say_that_it_has_added_another() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let offer = browser.open(&browser.enter_account("acme", ADA).await.link("Add a passkey")).await;
    Passkey::generate().use_at(&browser, &offer).await.assert_says("The passkey is added");

    let second = Passkey::generate().use_at(&browser, &offer).await;

    let added = 1 + u64::from(second.visible_text().contains("The passkey is added"));
    assert_eq!(acme.get("/users/ada").await.expect(200)["passkeys"], added);
}
