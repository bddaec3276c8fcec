//! Signing browsers in to an application behind a gateway.

use std::time::Duration;

use futures_util::future::join_all;
use quorate_actors::clock;
use quorate_actors::openid::{ADA, Gateway, Site, Tenant, WIKI, behind_gateway, parameter};
use quorate_harness::{ISSUER, Method, eventually};
use serde_json::{Value, json};

use crate::one_node;

const DOCS: &str = "https://docs.corp.test/";

async fn sessions_at_wiki(tenant: &Tenant<'_>) -> Vec<Value> {
    let mut sessions = tenant.list("/sessions?subject=ada").await;
    sessions.retain(|session| session["kind"] == "gateway");
    sessions
}

#[tokio::test]
async fn a_browser_is_sent_to_sign_in_and_brought_back_to_where_it_was_going() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.patch("/users/ada", json!({ "roles": ["editor"], "groups": ["staff"] })).await.expect(200);
    acme.app("wiki", behind_gateway(json!({}))).await;
    let (gateway, page) =
        (Gateway::new(&site, "tenant=acme&client=wiki"), format!("{WIKI}//other.test/a%20b?q=1&role=x"));

    assert_eq!(gateway.fetch(&page).await.status, 401);
    assert_eq!(gateway.question(&page).header("accept", "text/html").send().await.status, 303);
    let posting = gateway.question(&page).header("x-forwarded-method", "POST").header("sec-fetch-mode", "navigate");
    assert_eq!(posting.send().await.status, 401);
    let back = gateway.visit(&gateway.set_out(&page, &site.browser(), ADA).await).await;

    assert_eq!((back.status, back.header("location")), (303, page.as_str()));
    let cookie = back.header("set-cookie");
    assert!(cookie.starts_with("__Host-quorate_app_wiki=") && !cookie.contains("Domain"), "{cookie}");
    assert!(["HttpOnly", "Secure", "SameSite=Lax", "Max-Age=2592000"].iter().all(|part| cookie.contains(part)));
    let passed = gateway.fetch(&page).await;
    let shown =
        ["subject", "tenant", "client", "email", "roles", "groups"].map(|it| passed.header(&format!("x-auth-{it}")));
    assert_eq!(shown, ["ada", "acme", "wiki", ADA, "editor", "staff"]);
    assert_eq!(sessions_at_wiki(&acme).await[0]["session_id"], passed.header("x-auth-session"));
}

#[tokio::test]
async fn each_request_is_judged_by_the_records_as_they_are_now() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.app("wiki", behind_gateway(json!({}))).await;
    let gateway = Gateway::new(&site, "tenant=acme&client=wiki&group=staff");
    gateway.sign_in(WIKI, &site.browser(), ADA).await;
    let denied = gateway.visit(WIKI).await;
    assert!(denied.status == 403 && denied.header("content-type").starts_with("text/html"));

    for (groups, status) in [(json!(["staff"]), 200), (json!([]), 403), (json!(["staff"]), 200)] {
        acme.patch("/users/ada", json!({ "groups": groups })).await.expect(200);
        assert_eq!(gateway.fetch(WIKI).await.status, status);
    }
    acme.call(Method::POST, "/users/ada/lock", None).await.expect(200);
    assert_eq!([gateway.fetch(WIKI).await.status, gateway.visit(WIKI).await.status], [401, 303]);
    acme.call(Method::POST, "/users/ada/unlock", None).await.expect(200);
    assert_eq!(gateway.fetch(WIKI).await.status, 401);
}

#[tokio::test]
async fn use_keeps_the_session_going_until_its_lifetime_ends_and_the_cookie_never_changes() {
    let site = Site::start(one_node().flag("--session-ttl", "300s")).await;
    let acme = site.tenant("acme").await;
    acme.app("wiki", behind_gateway(json!({ "refresh_token_ttl": 100 }))).await;
    let [busy, idle] = [(); 2].map(|()| Gateway::new(&site, "tenant=acme&client=wiki"));
    busy.sign_in(WIKI, &site.browser(), ADA).await;
    idle.sign_in(WIKI, &site.browser(), ADA).await;

    for _ in 0..3 {
        let before = sessions_at_wiki(&acme).await.remove(0);
        clock::advance(Duration::from_secs(80));
        for reply in join_all((0..20).map(|_| busy.fetch(WIKI))).await {
            assert!(reply.status == 200 && !reply.headers.contains_key("set-cookie"), "{reply:?}");
        }
        eventually("it is extended", async || (sessions_at_wiki(&acme).await[0] != before).then_some(())).await;
    }

    assert_eq!(idle.fetch(WIKI).await.status, 401);
    clock::advance(Duration::from_secs(59));
    assert_eq!(busy.fetch(WIKI).await.status, 200);
    clock::advance(Duration::from_secs(1));
    assert_eq!(busy.fetch(WIKI).await.status, 401);
}

#[tokio::test]
async fn a_cookie_domain_shares_one_sign_in_among_its_hosts_and_no_others() {
    let site = Site::start(one_node()).await;
    site.tenant("acme").await.app("wiki", behind_gateway(json!({}))).await;
    let gateway = Gateway::new(&site, "tenant=acme&client=wiki&cookie_domain=.Corp.test");

    let callback = gateway.set_out(DOCS, &site.browser(), ADA).await;
    let back = gateway.visit(&callback).await;

    assert!(callback.starts_with(WIKI) && back.header("location") == DOCS);
    assert!(
        back.header("set-cookie").starts_with("__Secure-") && back.header("set-cookie").contains("Domain=corp.test")
    );
    for (url, status) in [
        (WIKI, 200),
        (DOCS, 200),
        ("https://corp.test", 200),
        ("https://notcorp.test", 400),
        ("http://docs.corp.test", 403),
    ] {
        assert_eq!(gateway.fetch(url).await.status, status, "{url}");
    }
    assert_eq!(gateway.with_options("tenant=acme&client=wiki&cookie_domain=test").fetch(WIKI).await.status, 401);
    for (origin, status) in
        [(DOCS.trim_end_matches('/'), 200), ("https://notcorp.test", 403), ("http://docs.corp.test", 403)]
    {
        let request = gateway.question(WIKI).header("origin", origin).header("sec-fetch-site", "same-site");
        assert_eq!(request.send().await.status, status, "{origin}");
    }
}

#[tokio::test]
async fn a_cookie_is_good_only_for_its_own_host_client_and_pages() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let redirects = [format!("{WIKI}/_quorate/callback"), format!("{DOCS}_quorate/callback")];
    acme.app("wiki", behind_gateway(json!({ "redirect_uris": redirects }))).await;
    acme.app("other", behind_gateway(json!({}))).await;
    acme.app("web", json!({})).await;
    let (gateway, browser) = (Gateway::new(&site, "tenant=acme&client=wiki"), site.browser());
    let back = gateway.visit(&gateway.set_out(WIKI, &browser, ADA).await).await;
    let proof = back.header("set-cookie").split([';', '=']).nth(1).unwrap();

    assert_eq!(gateway.fetch(DOCS).await.status, 401);
    let renamed = Gateway::new(&site, "tenant=acme&client=other")
        .question(WIKI)
        .header("cookie", &format!("__Host-quorate_app_other={proof}"));
    assert_eq!(renamed.send().await.status, 401);
    assert_eq!(gateway.visit("https://elsewhere.test").await.status, 403);
    assert_eq!(
        gateway.with_options("tenant=acme&client=web").fetch("https://app.test").await.json["code"],
        "unknown_host"
    );
    let forged_form = gateway.question(WIKI).header("x-forwarded-method", "POST").header("sec-fetch-site", "same-site");
    assert_eq!(forged_form.header("origin", "https://blog.corp.test").send().await.json["code"], "cross_origin");
    let followed_link = gateway.question(WIKI).header("sec-fetch-site", "cross-site");
    assert_eq!(followed_link.send().await.status, 200);

    // The other host needs no form.
    assert!(browser.open(&gateway.follow(DOCS).await).await.has_code());
}

#[tokio::test]
async fn only_the_browser_that_set_out_can_come_back_and_it_can_do_so_twice() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.app("wiki", behind_gateway(json!({}))).await;
    let [gateway, cookieless, other] = [(); 3].map(|()| Gateway::new(&site, "tenant=acme&client=wiki"));
    let (browser, page) = (site.browser(), format!("{WIKI}/page"));
    let (callback, in_another_tab) =
        (gateway.set_out(&page, &browser, ADA).await, gateway.set_out(WIKI, &browser, ADA).await);

    assert_eq!(cookieless.visit(&callback).await.status, 400);
    let own_state = parameter(&other.follow(WIKI).await.parse().unwrap(), "state").unwrap();
    assert_eq!(other.follow(&callback).await, format!("{WIKI}/"));
    let code = parameter(&callback.parse().unwrap(), "code").unwrap();
    assert_eq!(other.visit(&format!("{WIKI}/_quorate/callback?code={code}&state={own_state}")).await.status, 400);
    assert_eq!(
        other.visit(&format!("{WIKI}/_quorate/callback?error=access_denied&state={own_state}")).await.status,
        403
    );
    assert_eq!(other.fetch(WIKI).await.status, 401);
    assert_eq!(gateway.fetch(&callback).await.status, 401);

    assert_eq!(join_all((0..4).map(|_| gateway.follow(&callback))).await, [page.as_str(); 4]);
    assert_eq!((sessions_at_wiki(&acme).await.len(), gateway.fetch(WIKI).await.status), (1, 200));
    assert_eq!(gateway.follow(&in_another_tab).await, format!("{WIKI}/"));
    clock::advance(Duration::from_secs(61));
    assert_eq!(gateway.follow(&callback).await, page);
}

#[tokio::test]
async fn signing_out_at_the_application_or_at_quorate_ends_the_session() {
    let site = Site::start(one_node()).await;
    site.tenant("acme").await.app("wiki", behind_gateway(json!({}))).await;
    let (gateway, browser) = (Gateway::new(&site, "tenant=acme&client=wiki"), site.browser());
    let callback = gateway.set_out(WIKI, &browser, ADA).await;
    gateway.follow(&callback).await;
    let copied = gateway.clone();

    let onward = gateway.follow(&format!("{WIKI}/_quorate/logout")).await;

    assert!(onward.starts_with(&format!("{ISSUER}/oauth/logout")));
    assert_eq!([copied.fetch(WIKI).await.status, copied.visit(&callback).await.status], [401, 400]);
    gateway.sign_in(WIKI, &browser, ADA).await;
    browser.submit(&browser.open(&onward).await, &[]).await;
    assert_eq!(gateway.fetch(WIKI).await.status, 401);
}

#[tokio::test]
async fn a_shared_client_admits_other_tenants_only_where_the_gateway_says_so() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    site.tenant("globex").await;
    site.default_tenant().app("wiki", behind_gateway(json!({ "tenants": ["acme"] }))).await;
    let gateway = Gateway::new(&site, "client=wiki&tenant=acme");
    gateway.sign_in(WIKI, &site.browser(), ADA).await;

    for (options, status) in [("&tenant=acme", 200), ("&tenant=*", 200), ("", 401), ("&tenant=globex", 403)] {
        assert_eq!(
            gateway.with_options(&format!("client=wiki{options}")).fetch(WIKI).await.status,
            status,
            "{options}"
        );
    }
    acme.call(Method::POST, "/suspend", None).await.expect(200);
    assert_eq!(gateway.with_options("client=wiki&tenant=*").fetch(WIKI).await.status, 401);
}

#[tokio::test]
async fn a_tenant_that_takes_the_clients_id_does_not_get_past_a_gateway_that_is_not_its_own() {
    let site = Site::start(one_node()).await;
    site.tenant("acme").await.app("wiki", behind_gateway(json!({}))).await;
    let own = Gateway::new(&site, "client=wiki&tenant=acme");
    own.sign_in(WIKI, &site.browser(), ADA).await;
    let token = site.node(0).client_token().await.unwrap();

    for options in ["client=wiki", "client=wiki&tenant=default", "client=wiki&tenant=*"] {
        assert_eq!(own.with_options(options).fetch(WIKI).await.status, 403, "{options}");
    }
    let passed_on = own.question(&format!("{WIKI}/?client=wiki&tenant=acme")).bearer(&token);
    assert_eq!(passed_on.send().await.status, 403);
}

#[tokio::test]
async fn a_scope_that_the_client_has_lost_stops_counting() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.app("wiki", behind_gateway(json!({ "scopes": ["email", "pay"] }))).await;
    let gateway = Gateway::new(&site, "tenant=acme&client=wiki&scope=pay");
    gateway.sign_in(WIKI, &site.browser(), ADA).await;

    acme.patch("/clients/wiki", json!({ "scopes": ["pay"] })).await.expect(200);
    assert_eq!(gateway.fetch(WIKI).await.header("x-auth-email"), "");
    acme.patch("/clients/wiki", json!({ "scopes": [] })).await.expect(200);
    assert_eq!(gateway.fetch(WIKI).await.json["code"], "insufficient_scope");
}

#[tokio::test]
async fn a_token_counts_only_beside_an_audience_and_envoy_needs_no_forwarded_uri() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.app("wiki", behind_gateway(json!({}))).await;
    let token = site.browser().sign_in(&acme.app("web", json!({})).await, ADA).await.access_token;

    for (options, status) in [
        ("tenant=acme&client=wiki", 401),
        ("tenant=acme&client=wiki&audience=web", 200),
        ("tenant=acme&client=wiki&audience=wiki", 401),
    ] {
        assert_eq!(Gateway::new(&site, options).question(WIKI).bearer(&token).send().await.status, status, "{options}");
    }
    site.node(0).get("/v1/forward-auth?client=wiki").send().await.expect_problem(400);
    let envoy = site
        .node(0)
        .get("/v1/forward-auth/page")
        .header("x-quorate-tenant", "acme")
        .header("x-quorate-client", "wiki")
        .header("accept", "text/html");
    let reply = envoy.header("host", "wiki.corp.test").header("x-forwarded-proto", "https").send().await;
    let redirect = parameter(&reply.header("location").parse().unwrap(), "redirect_uri");
    assert_eq!(redirect.unwrap(), format!("{WIKI}/_quorate/callback"));
}

#[tokio::test]
async fn a_very_long_url_loses_its_query_and_very_many_groups_are_marked() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let groups: Vec<_> = (0..200).map(|n| format!("{n:050}")).collect();
    acme.patch("/users/ada", json!({ "groups": groups })).await.expect(200);
    acme.app("wiki", behind_gateway(json!({}))).await;
    let (gateway, browser) =
        (Gateway::new(&site, &format!("tenant=acme&client=wiki&group={}", groups[199])), site.browser());

    let longest = format!("{WIKI}/?{}", "q".repeat(1270));
    gateway.clone().sign_in(&longest, &browser, ADA).await;
    let callback = gateway.set_out(&format!("{WIKI}/page?{}", "q".repeat(4000)), &browser, ADA).await;

    assert_eq!(gateway.follow(&callback).await, format!("{WIKI}/page"));
    let passed = gateway.fetch(WIKI).await;
    assert_eq!([passed.header("x-auth-groups"), passed.header("x-auth-groups-omitted")], ["", "true"]);
}
