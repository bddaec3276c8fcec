//! GitHub, which is plain OAuth 2. The stand-in has the paths of GitHub Enterprise Server.

use quorate_actors::openid::{Answer, App, Browser, Page, Site, Upstream, digest, text, with};
use quorate_harness::assert_members;
use serde_json::{Value, json};

use super::{asked, back, pointed_at, posts_secret};
use crate::one_node;

const TOKEN: &str = "/login/oauth/access_token";
const EMAILS: &str = "/api/v3/user/emails";

#[tokio::test]
async fn github_names_a_person_by_number_with_their_verified_primary_address() {
    let (site, github) = (Site::start(one_node()).await, Upstream::start().await);
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    acme.post("/providers", pointed_at(&github, "github", "")).await.expect(201);
    let user = json!({ "id": 583_231, "login": "kim", "name": null, "email": null });
    let address = |name, primary, verified| json!({ "email": format!("{name}@example.test"), "primary": primary, "verified": verified });

    github.serve(EMAILS, json!([address("old", false, true), address("ada", true, false)]));
    assert_eq!(sign_in(site.browser(), &app, &github, user.clone()).await.error(), "access_denied");

    github.serve(EMAILS, json!([address("ada", false, false), address("kim", true, true)]));
    let kim = app.redeem(&sign_in(site.browser(), &app, &github, user.clone()).await).await.identity();
    assert_members(&kim, json!({ "email": "kim@example.test", "email_verified": true, "preferred_username": "kim" }));
    assert_eq!(acme.list("/providers/idp/links").await[0]["subject"], "583231");

    // An app that may not read addresses still knows its people, and a login is not an identity.
    github.answer(EMAILS, [Answer::Json(403, json!({ "message": "Resource not accessible by integration" }))]);
    let renamed =
        app.redeem(&sign_in(site.browser(), &app, &github, with(user, json!({ "login": "kim2" }))).await).await;
    assert_members(
        &renamed.identity(),
        json!({ "sub": kim["sub"], "email": kim["email"], "preferred_username": "kim2" }),
    );
    assert_eq!(github.take_discoveries(), 0);
}

#[tokio::test]
async fn a_required_address_may_be_private_but_must_be_verified() {
    let (site, github) = (Site::start(one_node()).await, Upstream::start().await);
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let required = json!({ "required_claims": { "email": ["kim@example.test"] } });
    acme.post("/providers", with(pointed_at(&github, "github", ""), required)).await.expect(201);

    for (name, verified, public, admitted) in [
        ("lee", true, None, false),
        ("kim", false, None, false),
        ("kim", true, None, true),
        ("home", true, Some("kim@example.test"), true),
    ] {
        github
            .serve(EMAILS, json!([{ "email": format!("{name}@example.test"), "primary": true, "verified": verified }]));
        let page = sign_in(site.browser(), &app, &github, json!({ "id": 1, "login": name, "email": public })).await;
        match admitted {
            true => drop(page.code()),
            false => assert_eq!(page.error(), "access_denied"),
        }
    }
}

#[tokio::test]
async fn githubs_refusal_with_status_200_signs_nobody_in() {
    let (site, github) = (Site::start(one_node()).await, Upstream::start().await);
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    acme.post("/providers", with(pointed_at(&github, "github", ""), json!({ "client_secret": "wrong" })))
        .await
        .expect(201);

    sign_in(site.browser(), &app, &github, json!({ "id": 1, "login": "kim" })).await.assert_dead_end();

    assert!(github.take_calls("/api/v3/user").is_empty());
}

async fn sign_in(browser: Browser<'_>, app: &App<'_>, github: &Upstream, user: Value) -> Page {
    let departure = browser.open(&app.authorize(json!({}))).await;
    let request = asked(&departure, &github.url("/login/oauth/authorize"));
    assert_members(&request, json!({ "scope": "read:user user:email", "nonce": null }));
    github.decide(TOKEN, move |call| {
        let proven = posts_secret(call) && digest(text(&call.body["code_verifier"]), 32) == request["code_challenge"];
        let body = if proven {
            json!({ "access_token": "gho_a", "token_type": "bearer" })
        } else {
            json!({ "error": "incorrect_client_credentials" })
        };
        assert_eq!(call.accept.as_deref(), Some("application/json"), "it would answer with a form");
        Answer::Json(200, body)
    });
    github.decide("/api/v3/user", move |call| match call.authorization.as_deref() {
        Some("Bearer gho_a") => Answer::Json(200, user.clone()),
        _ => Answer::Json(401, json!({ "message": "Bad credentials" })),
    });
    browser.open(&back(&departure, &[("iss", &github.url("/login/oauth"))])).await
}
