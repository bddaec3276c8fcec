//! HiveMatrix Core's routes for browsers.

use quorate_actors::compat::site;
use quorate_actors::openid::{Answer, Browser, PASSWORD, Page, Site, parameter};
use quorate_harness::{ISSUER, jwt};
use serde_json::{Value, json};

use super::cast::{HOME_PAGE, Hive, NEXUS};
use super::hivematrix::core_error;
use crate::{one_node, three_nodes};

#[tokio::test]
async fn a_sign_in_goes_through_keycloak_and_back_to_auth_and_on_to_next_with_the_token() {
    let site = site(three_nodes()).await;
    let (hive, browser) = (Hive::import(&site).await, site.browser());

    let departure = browser.step(&format!("{ISSUER}/login?next=/dashboard%3Ftoken%3Dplanted%26tab%3D2"), None).await;
    let asked = departure.leads_to(&hive.keycloak.url("/authorize"));
    assert_eq!(parameter(&asked, "redirect_uri").unwrap(), format!("{ISSUER}/auth"));
    let back = browser.step(&hive.keycloak.approve(&departure, Hive::grace()), None).await;

    let landing = back.leads_to(&format!("{NEXUS}/dashboard"));
    assert_eq!(hive.keycloak.take_call("/token").body["redirect_uri"], format!("{ISSUER}/auth"));
    assert_eq!(parameter(&landing, "tab").unwrap(), "2");
    let token = parameter(&landing, "token").unwrap();
    assert_eq!(jwt::claims(&token)["iss"], "hivematrix-core");
    let user = hive.post("/api/token/validate", json!({ "token": token })).await.expect(200)["user"].clone();
    assert_eq!((&user["sub"], &user["permission_level"]), (&json!("up-grace"), &json!("technician")));
}

#[tokio::test]
async fn the_home_page_is_the_persons_choice_and_else_the_first_fallback_that_is_served() {
    let site = site(one_node()).await;
    let (hive, browser) = (Hive::import(&site).await, site.browser());
    let tenant = site.default_tenant();
    hive.codex.serve(HOME_PAGE, json!({ "home_page": "ledger" }));

    let landing = sign_in(&hive, &browser).await.leads_to(&format!("{NEXUS}/ledger/"));
    let call = hive.codex.take_call(HOME_PAGE);
    assert_eq!(call.query.unwrap(), "email=grace%40example.test");
    assert_eq!(call.authorization.unwrap(), format!("Bearer {}", parameter(&landing, "token").unwrap()));

    for choice in [json!("unknown"), json!("../other"), Value::Null] {
        hive.codex.serve(HOME_PAGE, json!({ "home_page": choice }));
        sign_in(&hive, &browser).await.leads_to(&format!("{NEXUS}/codex/"));
    }
    hive.codex.answer(HOME_PAGE, [Answer::Json(404, Value::Null)]);
    tenant.delete("/clients/codex").await.expect(204);
    sign_in(&hive, &browser).await.leads_to(&format!("{NEXUS}/helm/"));
    for service in ["knowledgetree", "beacon"] {
        tenant.app(service, json!({})).await;
        sign_in(&hive, &browser).await.leads_to(&format!("{NEXUS}/{service}/"));
    }
    hive.codex.answer(HOME_PAGE, [Answer::Silence]);
    sign_in(&hive, &browser).await.leads_to(&format!("{NEXUS}/beacon/"));
}

#[tokio::test]
async fn next_and_redirect_lead_only_to_listed_origins() {
    let site = site(one_node()).await;
    let (hive, browser) = (Hive::import(&site).await, site.browser());
    sign_in(&hive, &browser).await;

    // Keycloak is asked every time, so that it can refuse someone who is still signed in here.
    let departure = browser.step(&format!("{ISSUER}/login?next=https://portal.test/a"), None).await;
    browser.step(&hive.keycloak.approve(&departure, Hive::grace()), None).await.leads_to("https://portal.test/a");
    for place in ["https://other.test/", "//other.test", "/%5Cother.test", "https://nexus.test@other.test"] {
        core_error(browser.step(&format!("{ISSUER}/login?next={place}"), None).await.reply, 400);
        core_error(browser.step(&format!("{ISSUER}/logout?redirect={place}"), Some(&[])).await.reply, 400);
    }
}

#[tokio::test]
async fn a_callback_that_failed_or_is_another_browsers_starts_again() {
    let site = site(one_node()).await;
    let (hive, browser) = (Hive::import(&site).await, site.browser());
    let login = format!("{ISSUER}/login");
    let departure = browser.step(&login, None).await;

    browser.step(&hive.keycloak.send_back(&departure, ("error", "access_denied")), None).await.leads_to(&login);
    site.browser().step(&hive.keycloak.approve(&departure, Hive::grace()), None).await.leads_to(&login);
    for query in ["", "?error=access_denied", "?code=made-up&state=next:"] {
        browser.step(&format!("{ISSUER}/auth{query}"), None).await.leads_to(&login);
    }
}

#[tokio::test]
async fn without_a_provider_the_form_signs_people_in_and_its_code_is_bound_to_the_browser() {
    let site = site(one_node()).await;
    Hive::import(&site).await;
    let (tenant, browser) = (site.default_tenant(), site.browser());
    tenant.delete("/providers/keycloak").await.expect(204);
    tenant.user("ada", json!({ "groups": ["admins"] })).await;

    let form = browser.open(&format!("{ISSUER}/login")).await;
    let ticket = form.input("ticket");
    let fields = [("ticket", ticket.as_str()), ("identity", "ada@example.test"), ("password", PASSWORD)];
    let back = browser.step(form.action().as_str(), Some(&fields)).await.leads_to(&format!("{ISSUER}/auth"));

    site.browser().step(back.as_str(), None).await.leads_to(&format!("{ISSUER}/login"));
    let elsewhere = format!("{ISSUER}/auth?code={}&state=next:https://other.test", parameter(&back, "code").unwrap());
    core_error(browser.step(&elsewhere, None).await.reply, 400);
    let landing = browser.step(back.as_str(), None).await.leads_to(&format!("{NEXUS}/codex/"));
    assert_eq!(jwt::claims(&parameter(&landing, "token").unwrap())["permission_level"], "admin");
}

#[tokio::test]
async fn logout_ends_the_session_here_and_at_keycloak_unless_another_site_asked() {
    let site = site(one_node()).await;
    let (hive, browser) = (Hive::import(&site).await, site.browser());
    let token = parameter(&sign_in(&hive, &browser).await.location().unwrap(), "token").unwrap();
    hive.keycloak.serve("/revoke", json!({}));

    for (name, value) in [("sec-fetch-site", "cross-site"), ("referer", "https://other.test/")] {
        let asked = site.node(0).get("/logout").header(name, value).send().await;
        assert!(asked.status == 200 && asked.text.contains("Sign out?"), "{asked:?}");
    }
    let posted = site.node(0).post("/logout?redirect=/bye").header("origin", NEXUS).send().await;
    assert_eq!((posted.status, posted.header("location")), (303, "logout?redirect=%2Fbye"));
    let left = browser.step(&format!("{ISSUER}/logout?redirect=/bye"), Some(&[])).await;

    let there = left.leads_to(&hive.keycloak.url("/end"));
    assert_eq!(left.reply.header("cache-control"), "no-cache, no-store, must-revalidate");
    assert!(left.reply.headers.get_all("set-cookie").iter().any(|line| line.to_str().unwrap().contains("Max-Age=0")));
    assert_eq!(hive.keycloak.take_calls("/revoke").len(), 2);
    core_error(hive.post("/api/token/validate", json!({ "token": token })).await, 401);
    let [back, state] = ["post_logout_redirect_uri", "state"].map(|name| parameter(&there, name).unwrap());
    browser.step(&format!("{back}?state={state}"), None).await.leads_to(&format!("{NEXUS}/bye"));

    // Someone who signed in through Nexus has no session here, and must still leave Keycloak.
    let link = site.node(0).get("/logout").header("sec-fetch-site", "cross-site").header("referer", NEXUS).send().await;
    assert!(link.status == 302 && link.header("location").starts_with(&hive.keycloak.url("/end")), "{link:?}");
}

#[tokio::test]
async fn the_eleventh_login_in_a_minute_is_refused() {
    let site = Site::start(one_node().flag("--compat", "hivematrix")).await;
    let _hive = Hive::import(&site).await;
    site.node(0).unset_flag("--sign-in-limit");
    site.node(0).restart().await;

    for _ in 0..10 {
        site.node(0).get("/login").send().await.expect(302);
    }
    let refused = site.node(0).get("/login").send().await;
    assert_eq!([refused.header("x-ratelimit-limit"), refused.header("x-ratelimit-remaining")], ["10", "0"]);
    assert!(refused.header("retry-after").parse::<u64>().unwrap() <= 60);
    assert_eq!(core_error(refused, 429)["error"], "Rate limit exceeded");
}

async fn sign_in(hive: &Hive<'_>, browser: &Browser<'_>) -> Page {
    let departure = browser.step(&format!("{ISSUER}/login"), None).await;
    browser.step(&hive.keycloak.approve(&departure, Hive::grace()), None).await
}
