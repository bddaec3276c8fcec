//! The pages themselves: their forms, their headers, and what they do with other people's text.

use quorate_actors::openid::{ADA, PASSWORD, Page, Site};
use quorate_harness::{ISSUER, Method};
use serde_json::json;

use crate::one_node;

const MARKUP: &str = r#""'><script>x</script><img src=x>&amp;"#;

#[tokio::test]
async fn a_wrong_password_and_an_unknown_user_look_alike_and_can_be_put_right() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    let form = browser.open(&app.authorize(json!({}))).await;

    let wrong = browser.submit(&form, &[("identity", ADA), ("password", "not-the-password")]).await;
    let unknown = browser.enter(&form, "nobody@example.test").await;

    assert_eq!((wrong.reply.status, wrong.alert()), (unknown.reply.status, unknown.alert()));
    assert_eq!(wrong.input("identity"), ADA);
    assert!(!wrong.reply.text.contains("not-the-password"));
    assert!(!browser.is_signed_in(&app).await);
    browser.enter(&wrong, " Countess ").await.code();
}

#[tokio::test]
async fn a_form_works_only_in_the_browser_that_fetched_it() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (code, _) = acme.enrol(ADA).await;
    let app = acme.app("web", json!({ "require_consent": true })).await;
    let (browser, fresh, visitor) = (site.browser(), site.browser(), site.browser());
    visitor.open(&app.authorize(json!({}))).await;

    let mut page = browser.open(&app.authorize(json!({}))).await;
    for fields in [&[("identity", ADA), ("password", PASSWORD)][..], &[("otp", &code)], &[("decision", "allow")]] {
        for other in [&fresh, &visitor] {
            other.submit(&page, fields).await.assert_refused();
            assert!(!other.is_signed_in(&app).await);
        }
        let reversed: String = page.input("ticket").chars().rev().collect();
        for ticket in ["", &reversed] {
            browser.submit(&page, &[fields, &[("ticket", ticket)]].concat()).await.assert_refused();
        }
        page = browser.submit(&page, fields).await;
    }
    page.code();
}

#[tokio::test]
async fn two_tabs_can_each_finish_their_own_sign_in() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    let first = browser.open(&app.authorize(json!({ "nonce": "first" }))).await;
    let second = browser.open(&app.authorize(json!({ "nonce": "second" }))).await;

    for (form, nonce) in [(first, "first"), (second, "second")] {
        assert_eq!(app.redeem(&browser.enter(&form, ADA).await).await.identity()["nonce"], nonce);
    }
}

#[tokio::test]
async fn the_ticket_of_one_step_does_not_pass_a_later_one() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let ((code, _), app) = (acme.enrol(ADA).await, acme.app("web", json!({ "require_consent": true })).await);
    let (browser, mut steps) = (site.browser(), Vec::new());
    steps.push(browser.open(&app.authorize(json!({ "login_hint": ADA }))).await);
    steps.push(browser.enter(&steps[0], ADA).await);
    let with_password_only = browser.clone();

    let skipped = browser.submit(&steps[1], &[("ticket", &steps[0].input("ticket")), ("otp", &code)]).await;
    assert!(!skipped.has_code() && !browser.is_signed_in(&app).await);

    let consent = browser.submit(&steps[1], &[("otp", &code)]).await;
    for step in steps.iter().chain([&consent]) {
        let fields = [("ticket", &*step.input("ticket")), ("decision", "allow")];
        assert!(!with_password_only.submit(&consent, &fields).await.has_code());
    }
}

#[tokio::test]
async fn a_lock_or_a_new_password_between_the_password_and_the_code_stops_the_sign_in() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;

    for (user, method, path, body) in [
        ("locked", Method::POST, "/users/locked/lock", None),
        ("reset", Method::PATCH, "/users/reset", Some(json!({ "password": "another-long-password" }))),
    ] {
        acme.user(user, json!({ "username": user })).await;
        let ((code, _), browser) = (acme.enrol(user).await, site.browser());
        let question = browser.enter(&browser.open(&app.authorize(json!({}))).await, user).await;

        acme.call(method, path, body).await.expect(200);

        assert!(!browser.submit(&question, &[("otp", &code)]).await.has_code(), "{user}");
        assert!(!browser.is_signed_in(&app).await, "{user}");
    }
}

#[tokio::test]
async fn anonymous_visits_write_nothing_to_the_log() {
    let site = Site::start(one_node()).await;
    let (acme, globex) = (site.tenant("acme").await, site.tenant("globex").await);
    let [app, federated] = [acme.app("web", json!({})).await, globex.app("far", json!({})).await];
    let _providers = [globex.provider("one", json!({})).await, globex.provider("two", json!({})).await];
    let applied = site.node(0).raft().await.unwrap().applied;

    for _ in 0..10 {
        let browser = site.browser();
        browser.open(&app.authorize(json!({}))).await.assert_asks_for("password");
        browser.open_by_post(&app.authorize(json!({}))).await.assert_asks_for("password");
        assert!(!browser.is_signed_in(&app).await);
        browser.open(&app.authorize(json!({ "client_id": "unknown" }))).await.assert_dead_end();
        let chooser = browser.open(&federated.authorize(json!({}))).await;
        browser.open(&chooser.links(true)[0].1).await.reply.expect(303);
        browser.open(&format!("{ISSUER}/oauth/callback?code=x&state=y")).await.assert_refused();
        browser.open(&app.logout(json!({}))).await;
    }

    assert_eq!(site.node(0).raft().await.unwrap().applied, applied);
}

#[tokio::test]
async fn every_page_has_a_strict_policy_and_keeps_markup_as_text() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.patch("", json!({ "name": MARKUP })).await.expect(200);
    acme.patch("/users/ada", json!({ "name": MARKUP })).await.expect(200);
    let (code, _) = acme.enrol(ADA).await;
    let app = acme.app("web", json!({ "name": MARKUP, "require_consent": true, "scopes": ["<script>"] })).await;
    let upstream = acme.provider("one", json!({ "name": MARKUP })).await;
    let _second = acme.provider("two", json!({ "name": MARKUP })).await;
    let browser = site.browser();
    let request = app.authorize(json!({ "scope": "<script>", "login_hint": MARKUP, "state": MARKUP, "nonce": MARKUP }));

    let chooser = browser.open(&request).await;
    assert!(chooser.links(true)[0].0.contains(MARKUP));
    let departure = browser.open(&chooser.links(true)[0].1).await;
    let declined = browser.open(&upstream.send_back(&departure, ("error", MARKUP))).await;
    let form = browser.open(&format!("{request}&local_login=1")).await;
    assert_eq!(form.input("identity"), MARKUP);
    let retry = browser.enter(&form, MARKUP).await;
    assert_eq!(retry.input("identity"), MARKUP);
    let question = browser.enter(&retry, ADA).await;
    let wrong_code = browser.submit(&question, &[("otp", MARKUP)]).await;
    let consent = browser.submit(&question, &[("otp", &code)]).await;
    assert!(consent.visible_text().contains(MARKUP));
    let no_client = browser.open(&app.authorize(json!({ "client_id": MARKUP }))).await;
    let no_redirect = browser.open(&app.authorize(json!({ "redirect_uri": MARKUP }))).await;
    let no_way_out = browser.open(&app.logout(json!({ "post_logout_redirect_uri": MARKUP }))).await;
    let leaving = browser.open(&app.logout(json!({ "state": MARKUP, "post_logout_redirect_uri": null }))).await;
    let left = browser.submit(&leaving, &[]).await;

    assert!(!declined.reply.text.contains("<script"));
    for page in [chooser, form, retry, question, wrong_code, consent, no_client, no_redirect, no_way_out, leaving, left]
    {
        assert_inert(&page);
        assert_strict_headers(&page);
    }
}

/// The one script of a page that answers a form, and its hash.
const FORGET_FORM: [&str; 2] = [
    "history.replaceState(null, '', location.href)",
    "script-src 'sha256-AJA1flT5KQWK31WipBGKnlxtadUxScqeGEo4Ib+DJbQ='",
];

/// Asserts that the page runs nothing else and loads nothing.
fn assert_inert(page: &Page) {
    for element in page.elements() {
        let is_inline = |target: &String| target.starts_with("data:");
        let loads = element.name == "link" && !element.attributes.get("href").is_some_and(is_inline);
        let acts = element.attributes.keys().any(|name| name == "src" || name.starts_with("on"));
        let runs = element.name == "script" && element.text != FORGET_FORM[0];
        assert!(!runs && !loads && !acts, "{element:?} at {}", page.url);
    }
}

fn assert_strict_headers(page: &Page) {
    let policy = page.reply.header("content-security-policy");
    let directives: Vec<_> = policy.split(';').map(str::trim).collect();
    for directive in ["default-src 'none'", "frame-ancestors 'none'", "base-uri 'none'"] {
        assert!(directives.contains(&directive), "no {directive} in {policy}");
    }
    let scripts: Vec<_> = directives.into_iter().filter(|it| it.starts_with("script-src")).collect();
    assert!(!policy.contains("unsafe-") && scripts == [FORGET_FORM[1]].repeat(page.all("script").len()), "{policy}");
    assert_eq!(page.reply.header("content-type"), "text/html; charset=utf-8");
    assert_eq!(page.reply.header("cache-control"), "no-store");
    assert_eq!(page.reply.header("x-content-type-options"), "nosniff");
}
