//! Claims under other names, of other types, and in great numbers.

use quorate_actors::clock::now;
use quorate_actors::openid::{Answer, Site, person, text};
use quorate_harness::assert_members;
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn a_person_with_no_address_signs_in_and_no_other_name_is_taken_for_one() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let upstream = acme.provider("idp", json!({ "link_by_email_verified_only": false })).await;
    upstream.answer("/userinfo", [Answer::Json(401, json!({}))]);

    for (claims, username) in [
        (json!({ "sub": "1", "upn": "ada@example.test", "email_verified": true }), None),
        (json!({ "sub": "2", "preferred_username": "lee@corp.test" }), None),
        (json!({ "sub": "3", "preferred_username": "noor" }), Some("noor")),
    ] {
        let id =
            app.redeem(&upstream.vouch(&site.browser(), &app, claims.clone()).await).await.identity()["sub"].take();
        let user = acme.get(&format!("/users/{}", text(&id))).await.expect(200);
        assert_members(&user, json!({ "email": null, "username": username }));
        match claims["upn"].is_string() {
            true => assert_eq!(app.exchanged(&upstream.token(claims)).await["sub"], id),
            false => app.cannot_exchange(&upstream.token(claims), "the provider may have revoked it").await,
        }
    }
    assert_eq!(acme.list("/users").await.len(), 4);
    app.exchanged(&upstream.token(json!({ "sub": "4", "email": "" }))).await;
}

#[tokio::test]
async fn nobody_is_linked_by_an_address_that_is_only_like_theirs_or_that_nothing_vouches_for() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);

    let marked = person("kim", json!({ "email": "\u{200b}ada@example.test" }));
    assert_ne!(app.exchanged(&upstream.token(marked)).await["sub"], "ada");

    acme.patch("/providers/idp", json!({ "claims_source": "userinfo" })).await.expect(200);
    let unverified = upstream.token(json!({ "sub": "lee", "email": "ada@example.test", "email_verified": false }));
    for info in [
        json!({ "sub": "lee", "email_verified": true }),
        json!({ "sub": "lee", "email": null, "email_verified": true }),
    ] {
        upstream.serve("/userinfo", info);
        app.cannot_exchange(&unverified, "userinfo names no address").await;
    }
    let several = json!({ "directories": ["aa", "bb"], "allow_recreated_users": true });
    acme.patch("/providers/idp", several).await.expect_problem(400);
}

#[tokio::test]
async fn claims_can_be_named_with_dots_that_lead_inside_or_are_part_of_the_name() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let names = json!({
        "subject": "oid", "email": "contact.mail", "email_verified": "contact.checked", "username": "https://acme.test/login",
        "name": "https://acme.test/profile.display", "groups": "memberships.team.slug",
    });
    let (app, upstream) =
        (acme.app("web", json!({})).await, acme.provider("idp", json!({ "claim_names": names })).await);
    let claims = person(
        "ada",
        json!({
            "oid": 42, "contact": { "mail": "kim@corp.test", "checked": "True" }, "https://acme.test/login": "kim",
            "https://acme.test/profile": { "display": "Kim Lee" }, "groups": ["unmapped"],
            "memberships": [{ "team": { "slug": "red" } }, {}, { "team": { "slug": "blue" } }],
        }),
    );

    let kim = app.redeem(&upstream.vouch(&site.browser(), &app, claims).await).await.identity();

    assert_members(
        &kim,
        json!({
            "email": "kim@corp.test", "email_verified": true, "preferred_username": "kim", "name": "Kim Lee", "groups": ["red", "blue"],
        }),
    );
    assert_eq!(acme.list("/providers/idp/links").await[0]["subject"], "42");
}

#[tokio::test]
async fn email_verified_does_not_vouch_for_an_address_from_another_claim() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let upstream = acme.provider("idp", json!({ "claim_names": { "email": "nickname" } })).await;

    app.cannot_exchange(&upstream.token(person("kim", json!({ "nickname": "ada@example.test" }))), "unverified").await;
    assert_eq!(
        app.exchanged(&upstream.token(person("ada", json!({ "nickname": "ada@example.test" })))).await["sub"],
        "ada"
    );
}

#[tokio::test]
async fn numbers_may_be_strings_and_a_name_may_come_in_parts() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let at = |offset: i64| now().saturating_add_signed(offset).to_string();
    upstream.serve(
        "/userinfo",
        json!({ "sub": "7", "email": ["kim@example.test"], "email_verified": 1, "given_name": null }),
    );
    let claims = json!({ "sub": 7, "exp": at(60), "nbf": at(120), "auth_time": at(0), "given_name": "Kim", "family_name": "Lee" });

    let browser = site.browser();
    let departure = browser.open(&app.authorize(json!({ "max_age": "60" }))).await;
    let kim = app.redeem(&browser.open(&upstream.approve(&departure, claims)).await).await.identity();

    assert_members(&kim, json!({ "name": "Kim Lee", "email": "kim@example.test", "email_verified": true }));
    for flaw in [json!({ "exp": at(-600) }), json!({ "exp": "inf" }), json!({ "nbf": at(600) })] {
        app.cannot_exchange(&upstream.token(person("ada", flaw)), "not in its time").await;
    }
}

#[tokio::test]
async fn groups_are_kept_in_whatever_shape_and_number_they_come_and_any_loss_is_marked() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let guids = |count| json!((0..count).map(|n| format!("{n:08}-0000-4000-8000-000000000000")).collect::<Vec<_>>());
    let long = format!("CN=Staff,{}DC=test", "OU=Unit,".repeat(40));

    for (groups, kept, omitted) in [
        (json!("Domain Users, EU"), json!(["Domain Users, EU"]), false),
        (json!(r#"["a","b"]"#), json!(["a", "b"]), false),
        (json!([{ "id": 1, "name": "a" }, { "id": 2 }, 3, "a", null, ""]), json!(["a", "2", "3"]), false),
        (
            json!({ "a": { "org": "acme", "parent": null }, "b": true, "c": false, "d": "false", "e": 0, "f": [], "g": { "member": false } }),
            json!(["a", "b"]),
            false,
        ),
        (json!([long]), json!([long]), false),
        (json!(["a", "x".repeat(513), {}]), json!(["a"]), true),
        (guids(250), guids(250), false),
        (guids(1000), guids(1000), false),
        (guids(2001), guids(2000), true),
    ] {
        upstream.vouch(&site.browser(), &app, person("ada", json!({ "groups": groups }))).await.code();
        let link = acme.list("/providers/idp/links").await.remove(0);
        assert_members(&link, json!({ "groups": kept, "groups_omitted": omitted }));
    }
}

#[tokio::test]
async fn a_thousand_groups_from_a_provider_all_count_though_no_token_has_room_for_them() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    upstream.advertise(json!({ "end_session_endpoint": upstream.url("/end") }));
    let groups: Vec<_> = (0..1000).map(|n| format!("{n:08}-0000-4000-8000-000000000000")).collect();
    let (browser, ada) = (site.browser(), person("ada", json!({ "groups": groups })));

    let grant = app.redeem(&upstream.vouch(&browser, &app, ada.clone()).await).await;

    assert_eq!(app.exchanged(&upstream.token(ada)).await["groups_omitted"], true);
    let (node, token) = (site.node(0), &grant.access_token);
    assert_eq!(node.get("/oauth/userinfo").bearer(token).send().await.expect(200)["groups"], json!(groups));
    let question = json!({ "group": groups[999], "audience": "web" });
    assert_eq!(node.post("/v1/check").bearer(token).json(question).send().await.expect(200)["allowed"], true);
    let leaving = browser.open(&app.logout(json!({ "id_token_hint": grant.id_token }))).await;
    assert!(leaving.leads_to(&upstream.url("/end")).as_str().len() < 1000);
}

#[tokio::test]
async fn a_required_claim_admits_only_those_who_have_one_of_its_values() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let required = json!({ "required_claims": { "groups": ["staff", "guests"] }, "accept_opaque_tokens": true });
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", required).await);

    app.exchanged(&upstream.token(person("ada", json!({ "groups": ["x", "guests"] })))).await;

    let outsider = person("ada", json!({ "groups": ["staff-to-be"] }));
    upstream.serve("/userinfo", outsider.clone());
    app.cannot_exchange(&upstream.token(outsider), "she has left the group").await;
    app.cannot_exchange("opaque", "she has left the group").await;
}
