//! Google, GitLab, Okta, Keycloak and Cognito, which depart from OpenID Connect only a little.

use quorate_actors::openid::{Answer, SIGNED_OUT, Site, UPSTREAM_CLIENT, Upstream, parameter, person, text, with};
use quorate_harness::{assert_members, refused};
use serde_json::json;

use super::{DISCOVERY, asked, pointed_at};
use crate::one_node;

#[tokio::test]
async fn google_may_leave_out_its_scheme_and_can_be_held_to_one_workspace() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let own = json!({ "preset": "google", "required_claims": { "hd": ["example.test"] } });
    let (app, google) = (acme.app("web", json!({})).await, acme.provider("idp", own).await);
    google.advertise(json!({ "revocation_endpoint": google.url("/revoke") }));
    let (browser, host) = (site.browser(), google.issuer().replace("http://", ""));

    // A personal account can have an address at the domain too.
    for domain in [json!(null), json!("other.test")] {
        let claims = person("ada", json!({ "hd": domain }));
        assert_eq!(google.vouch(&browser, &app, claims.clone()).await.error(), "access_denied");
        app.cannot_exchange(&google.token(claims), "another domain").await;
    }
    let ada = person("ada", json!({ "iss": host, "hd": "example.test", "azp": UPSTREAM_CLIENT, "auth_time": null }));
    assert_eq!(app.exchanged(&google.token(ada.clone())).await["sub"], "ada");
    let departure = browser.open(&app.authorize(json!({ "prompt": "login" }))).await;
    assert_eq!(asked(&departure, &google.url("/authorize"))["prompt"], "select_account");
    let grant = app.redeem(&browser.open(&google.approve(&departure, ada)).await).await;

    browser.open(&app.logout(json!({ "id_token_hint": grant.id_token }))).await.leads_to(SIGNED_OUT);
    assert!(google.take_calls("/revoke").is_empty());
}

#[tokio::test]
async fn gitlab_okta_and_keycloak_give_a_whole_person_from_wherever_each_keeps_the_parts() {
    let site = Site::start(one_node()).await;
    for (preset, path, token, userinfo) in [
        ("gitlab", "", json!({ "groups_direct": ["a/b"] }), json!({ "nickname": "kim", "groups": ["a", "a/b"] })),
        (
            "okta",
            "/oauth2/default",
            json!({ "email_verified": null }),
            json!({ "preferred_username": "kim", "groups": ["a", "a/b"] }),
        ),
        ("keycloak", "/realms/acme", json!({ "preferred_username": "kim", "groups": ["a", "a/b"] }), json!({})),
    ] {
        let (tenant, upstream) = (site.tenant(preset).await, Upstream::start().await);
        let (app, issuer) = (tenant.app(preset, json!({})).await, upstream.url(path));
        upstream.serve(&format!("{path}{DISCOVERY}"), with(upstream.metadata(), json!({ "issuer": issuer })));
        upstream.serve("/userinfo", person("kim", userinfo));
        upstream.return_no_iss();
        tenant.post("/providers", pointed_at(&upstream, preset, path)).await.expect(201);

        let mut claims = person("kim", token);
        claims["iss"] = issuer.into();
        let kim = app.redeem(&upstream.vouch(&site.browser(), &app, claims).await).await.identity();

        assert_members(&kim, json!({ "email_verified": true, "preferred_username": "kim", "groups": ["a", "a/b"] }));
    }
}

#[tokio::test]
async fn cognito_has_its_own_claims_and_a_sign_out_that_carries_no_state() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, cognito) = (acme.app("web", json!({})).await, acme.provider("idp", json!({ "preset": "cognito" })).await);
    cognito.advertise(
        json!({ "end_session_endpoint": cognito.url("/logout"), "revocation_endpoint": cognito.url("/revoke") }),
    );
    cognito.decide("/revoke", |call| match call.body["token"] == "upstream-refresh" {
        true => Answer::Text("text/plain", String::new()),
        false => Answer::Json(400, json!({ "error": "unsupported_token_type" })),
    });
    let (browser, own) = (site.browser(), json!({ "cognito:groups": ["staff"], "cognito:username": "kim" }));
    let grant = app.redeem(&cognito.vouch(&browser, &app, person("kim", own)).await).await;
    assert_members(&grant.identity(), json!({ "groups": ["staff"], "preferred_username": "kim" }));

    cognito.serve("/userinfo", person("kim", json!({ "email_verified": "true" })));
    let access =
        |client| cognito.token(json!({ "sub": "up-kim", "aud": null, "token_use": "access", "client_id": client }));
    assert_eq!(app.exchanged(&access(UPSTREAM_CLIENT)).await["sub"], grant.identity()["sub"]);
    app.cannot_exchange(&access("another-app"), "it was issued to another client").await;

    let leaving = browser.open(&app.logout(json!({ "id_token_hint": grant.id_token, "state": "bye" }))).await;
    let request = asked(&leaving, &cognito.url("/logout"));
    let registered = acme.get("/providers/idp").await.expect(200)["post_logout_redirect_uri"].take();
    assert_eq!(request, json!({ "client_id": UPSTREAM_CLIENT, "logout_uri": registered }));
    assert_eq!(app.validate(&grant.access_token).await, refused("revoked"));
    assert_eq!(site.browser().open(text(&registered)).await.location(), None);
    assert_eq!(parameter(&browser.open(text(&registered)).await.leads_to(SIGNED_OUT), "state").as_deref(), Some("bye"));
}
