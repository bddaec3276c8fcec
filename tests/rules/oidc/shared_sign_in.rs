//! Signing in to an application that many tenants share.

use quorate_actors::openid::{ADA, App, Browser, Page, SIGNED_OUT, Site, Tenant, TokenReply, person};
use quorate_actors::sharing::{API, share_api, tenant_at_api};
use quorate_harness::{Failure, refused};
use serde_json::json;

use crate::{Cluster, one_node};

/// `shop` serves `acme` and `globex`, and not `initech`. Each has the domain `ID.test`, and a user `ada`.
async fn shop(site: &Site<Cluster>) -> (App<'_>, [Tenant<'_>; 3]) {
    let mut tenants = Vec::new();
    for id in ["acme", "globex", "initech"] {
        let tenant = site.tenant(id).await;
        tenant.patch("", json!({ "domains": [format!("{id}.test")] })).await.expect(200);
        tenant.user("grace", json!({ "email": format!("grace@{id}.test") })).await;
        tenants.push(tenant);
    }
    let served = json!(["acme", "globex"]);
    let app = site.default_tenant().app("shop", json!({ "audiences": [API], "tenants": served })).await;
    share_api(&**site, API, served).await.expect(200);
    (app, tenants.try_into().ok().unwrap())
}

async fn sign_in_to(tenant: &str, browser: &Browser<'_>, app: &App<'_>) -> TokenReply {
    let form = browser.open(&app.authorize(json!({ "tenant": tenant }))).await;
    app.redeem(&browser.enter(&form, ADA).await).await
}

async fn give_address(address: &str, browser: &Browser<'_>, app: &App<'_>) -> Page {
    let question = browser.open(&app.authorize(json!({}))).await;
    browser.submit(&question, &[("identity", address)]).await
}

async fn tenant_of(site: &Site<Cluster>, tokens: &TokenReply) -> Result<String, Failure> {
    tenant_at_api(site.next_node(), &tokens.access_token).await
}

#[tokio::test]
async fn the_domain_of_an_address_leads_to_its_tenants_form_or_provider() {
    let site = Site::start(one_node()).await;
    let (app, [_, globex, _]) = shop(&site).await;
    let upstream = globex.provider("idp", json!({})).await;

    let browser = site.browser();
    let form = give_address(" Grace@ACME.test ", &browser, &app).await;
    assert_eq!(form.input("identity"), "Grace@ACME.test");
    assert!(!browser.enter(&form, "grace@globex.test").await.has_code());
    let at_acme = app.redeem(&browser.enter(&form, "grace@acme.test").await).await;

    let browser = site.browser();
    let departure = browser.open(&app.authorize(json!({ "login_hint": "ivan@globex.test" }))).await;
    let back = browser.open(&upstream.approve(&departure, person("ivan", json!({})))).await;
    let at_globex = app.redeem(&back).await;

    for (tokens, tenant) in [(at_acme, "acme"), (at_globex, "globex")] {
        assert_eq!(tenant_of(&site, &tokens).await.unwrap(), tenant);
        assert_eq!(tokens.identity()["tenant_id"], tenant);
        let userinfo = site.next_node().get("/oauth/userinfo").bearer(&tokens.access_token).send().await;
        assert_eq!(userinfo.expect(200)["sub"], tokens.identity()["sub"]);
    }
}

#[tokio::test]
async fn a_tenant_that_is_not_served_looks_like_one_that_does_not_exist() {
    let site = Site::start(one_node()).await;
    let (app, _) = shop(&site).await;
    let browser = site.browser();
    let by_name = async |tenant| browser.open(&app.authorize(json!({ "tenant": tenant }))).await;

    let (unserved, unknown) = (by_name("initech").await, by_name("nobody").await);
    assert_eq!((unserved.error(), unserved.location()), ("invalid_request".into(), unknown.location()));

    let unserved = give_address("grace@initech.test", &browser, &app).await;
    let unknown = give_address("grace@nobody.test", &browser, &app).await;
    assert_eq!(unserved.visible_text(), unknown.visible_text());
    assert!(!browser.enter(&unserved, "grace@initech.test").await.has_code());
    assert!(give_address("grace", &browser, &app).await.alert().contains("whole address"));
}

#[tokio::test]
async fn one_browser_is_signed_in_to_two_tenants_and_out_of_one() {
    let site = Site::start(one_node()).await;
    let ((app, _), browser) = (shop(&site).await, site.browser());
    let silently =
        async |tenant: Option<&str>| browser.open(&app.authorize(json!({ "prompt": "none", "tenant": tenant }))).await;
    let at_acme = sign_in_to("acme", &browser, &app).await;
    assert_eq!(app.redeem(&silently(None).await).await.identity()["tenant_id"], "acme");
    assert_eq!(silently(Some("globex")).await.error(), "login_required");

    let at_globex = sign_in_to("globex", &browser, &app).await;

    assert_eq!(silently(None).await.error(), "account_selection_required");
    let choices = browser.open(&app.authorize(json!({}))).await.links(false);
    assert_eq!(choices.len(), 2, "{choices:?}");
    for (label, link) in choices {
        let tenant = tenant_of(&site, &app.redeem(&browser.open(&link).await).await).await.unwrap();
        assert_eq!(label, format!("Continue as {ADA} at {tenant}"));
    }

    browser.open(&app.logout(json!({ "id_token_hint": at_acme.id_token }))).await.leads_to(SIGNED_OUT);

    assert_eq!(tenant_of(&site, &at_acme).await, refused("revoked"));
    assert_eq!(tenant_of(&site, &at_globex).await.unwrap(), "globex");
    assert_eq!(app.redeem(&silently(None).await).await.identity()["tenant_id"], "globex");
}

#[tokio::test]
async fn a_tenants_own_application_knows_nothing_of_the_browsers_other_tenants() {
    let site = Site::start(one_node()).await;
    let ((app, [acme, globex, _]), browser) = (shop(&site).await, site.browser());
    let (acmes, globexs) = (acme.app("wiki", json!({})).await, globex.app("blog", json!({})).await);

    sign_in_to("acme", &browser, &app).await;

    assert_eq!([browser.is_signed_in(&acmes).await, browser.is_signed_in(&globexs).await], [true, false]);
    assert_eq!(browser.open(&globexs.authorize(json!({ "tenant": "acme" }))).await.error(), "invalid_request");
}

#[tokio::test]
async fn a_code_is_of_one_tenant_and_dies_with_its_share_or_its_suspension() {
    let site = Site::start(one_node()).await;
    let (app, [_, globex, _]) = shop(&site).await;
    let code_of = async |tenant| {
        let browser = site.browser();
        let form = browser.open(&app.authorize(json!({ "tenant": tenant }))).await;
        browser.enter(&form, ADA).await.code()
    };
    let (acmes, globexs) = (code_of("acme").await, code_of("globex").await);

    app.redemption(&acmes, json!({ "tenant": "globex" })).send().await.expect_oauth_error(400, "invalid_grant");
    site.default_tenant().patch("/clients/shop", json!({ "tenants": ["globex"] })).await.expect(200);
    globex.post("/suspend", json!({})).await.expect(200);

    for code in [acmes, globexs] {
        app.redemption(&code, json!({})).send().await.expect_oauth_error(400, "invalid_grant");
    }
}

#[tokio::test]
async fn consent_in_one_tenant_is_not_consent_for_its_namesake_in_another() {
    let site = Site::start(one_node()).await;
    let ((app, _), browser) = (shop(&site).await, site.browser());
    site.default_tenant().patch("/clients/shop", json!({ "require_consent": true })).await.expect(200);

    for tenant in ["acme", "globex"] {
        let request = app.authorize(json!({ "tenant": tenant }));
        let question = browser.enter(&browser.open(&request).await, ADA).await;
        assert!(!question.has_code());
        browser.submit(&question, &[("decision", "allow")]).await.code();
        browser.open(&request).await.code();
    }
}

#[tokio::test]
async fn a_domain_is_one_tenants_and_only_an_operator_assigns_it() {
    let site = Site::start(one_node()).await;
    let (_, [acme, globex, _]) = shop(&site).await;
    globex.user("root", json!({ "roles": ["admin"] })).await;
    let root = globex.log_in("root@example.test").await.expect(200);
    let own = site.next_node().patch("/v1/tenants/globex").bearer(root["access_token"].as_str().unwrap());

    own.json(json!({ "domains": ["free.test"] })).send().await.expect_problem(403);
    globex.patch("", json!({ "domains": ["ACME.test"] })).await.expect_problem(409);
    for bad in ["", "ada@acme.test", "https://acme.test", "*.acme.test", "a b.test"] {
        globex.patch("", json!({ "domains": [bad] })).await.expect_problem(400);
    }

    acme.patch("", json!({ "domains": [] })).await.expect(200);
    let taken = globex.patch("", json!({ "domains": ["ACME.test", "bücher.test"] })).await.expect(200);
    assert_eq!(taken["domains"], json!(["acme.test", "xn--bcher-kva.test"]));
}
