//! Microsoft Entra ID, whose directories share their endpoints and keys.

use quorate_actors::openid::{Answer, Site, Tenant, Upstream, with};
use quorate_harness::assert_members;
use serde_json::{Value, json};

use super::{DISCOVERY, pointed_at, posts_secret};
use crate::one_node;

pub const OURS: &str = "0a0a0a0a-1111-4111-8111-00000000000a";
const PARTNERS: &str = "0b0b0b0b-2222-4222-8222-00000000000b";
const STRANGERS: &str = "0c0c0c0c-3333-4333-8333-00000000000c";
const TEMPLATE: &str = "/{tenantid}/v2.0";
const GRAPH: &str = "/v1.0/me/transitiveMemberOf";

#[tokio::test]
async fn only_listed_directories_sign_in_and_each_has_its_own_subjects() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, entra) = (acme.app("web", json!({})).await, start(&acme, &[&OURS.to_uppercase(), PARTNERS]).await);
    let of = |directory, changes| member(&entra, directory, changes);

    let ours = app.redeem(&entra.vouch(&site.browser(), &app, of(OURS, json!({}))).await).await.identity();
    assert!(posts_secret(&entra.take_call("/token")));
    assert_eq!(app.exchanged(&entra.token(of(OURS, json!({})))).await["sub"], ours["sub"]);
    assert_ne!(app.exchanged(&entra.token(of(PARTNERS, json!({})))).await["sub"], ours["sub"]);

    for (why, claims) in [
        ("not listed", of(STRANGERS, json!({}))),
        ("a listed tid under another issuer", of(STRANGERS, json!({ "tid": OURS }))),
        ("two listed directories that disagree", of(PARTNERS, json!({ "tid": OURS }))),
        ("no tid", of(OURS, json!({ "tid": null }))),
        ("the template itself", of("{tenantid}", json!({}))),
    ] {
        app.cannot_exchange(&entra.token(claims.clone()), why).await;
        entra.vouch(&site.browser(), &app, claims).await.assert_refused();
    }
    assert_eq!(acme.list("/providers/idp/links").await.len(), 2);
}

#[tokio::test]
async fn one_directory_is_discovered_at_its_own_endpoint_and_a_key_signs_only_for_its_issuer() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, entra) = (acme.app("web", json!({})).await, start(&acme, &[OURS]).await);
    app.exchanged(&entra.token(member(&entra, OURS, json!({})))).await;
    entra.take_call(&format!("/{OURS}/v2.0{DISCOVERY}"));

    let foreign = with(Upstream::rsa_key(), json!({ "issuer": entra.url(&format!("/{STRANGERS}/v2.0")) }));
    entra.serve("/foreign", json!({ "keys": [foreign] }));
    acme.patch("/providers/idp", json!({ "jwks_uri": entra.url("/foreign") })).await.expect(200);
    app.cannot_exchange(&entra.token(member(&entra, OURS, json!({}))), "another directory's key").await;
}

#[tokio::test]
async fn the_shared_endpoint_will_do_as_the_issuer_or_for_discovery() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, entra) = (acme.app("web", json!({})).await, start(&acme, &[OURS]).await);
    let (own, shared) = (entra.url(&format!("/{OURS}/v2.0")), entra.url("/organizations/v2.0"));

    for fields in [
        json!({ "issuer_url": shared, "directories": [OURS] }),
        json!({ "issuer_url": own, "discovery_url": format!("{shared}{DISCOVERY}") }),
    ] {
        acme.delete("/providers/idp").await.expect(204);
        acme.post("/providers", with(entra.registration("idp"), fields)).await.expect(201);
        app.exchanged(&entra.token(member(&entra, OURS, json!({})))).await;
        entra.vouch(&site.browser(), &app, member(&entra, STRANGERS, json!({}))).await.assert_refused();
    }
}

#[tokio::test]
async fn an_address_is_verified_only_if_entra_vouches_for_its_domain() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, entra) = (acme.app("web", json!({})).await, start(&acme, &[OURS]).await);
    let as_ada = |more| entra.token(member(&entra, OURS, with(json!({ "email": "ada@example.test" }), more)));

    for more in [json!({}), json!({ "xms_edov": false }), json!({ "xms_edov": "0" }), json!({ "email_verified": true })]
    {
        app.cannot_exchange(&as_ada(more), "any directory's admin can type any address").await;
    }
    acme.patch("/providers/idp", json!({ "claim_names": { "email": "upn" } })).await.expect(200);
    let other = json!({ "upn": "ada@example.test", "email": "kim@example.test", "xms_edov": true });
    app.cannot_exchange(&as_ada(other), "it vouches for another address").await;

    acme.patch("/providers/idp", json!({ "claim_names": { "email": null } })).await.expect(200);
    assert_eq!(app.exchanged(&as_ada(json!({ "xms_edov": "1" }))).await["sub"], "ada");
}

#[tokio::test]
async fn groups_for_which_the_token_has_no_room_come_from_graph_or_are_marked_as_missing() {
    let (site, elsewhere) = (Site::start(one_node()).await, Upstream::start().await);
    let acme = site.tenant("acme").await;
    let (app, entra) = (acme.app("web", json!({})).await, start(&acme, &[OURS]).await);
    let groups: Vec<_> = (0..250).map(|number| format!("g{number}")).collect();
    let page = |ids: &[String], next: Option<String>| {
        let groups = ids.iter().map(|id| json!({ "@odata.type": "#microsoft.graph.group", "id": id }));
        let role = json!({ "@odata.type": "#microsoft.graph.directoryRole", "id": "a-role" });
        Answer::Json(200, json!({ "value": groups.chain([role]).collect::<Vec<_>>(), "@odata.nextLink": next }))
    };
    let overage = json!({ "_claim_names": { "groups": "src1" }, "_claim_sources": { "src1": { "endpoint": elsewhere.url("/") } } });
    let link_after = async |claims: &Value| {
        entra.vouch(&site.browser(), &app, member(&entra, OURS, claims.clone())).await.code();
        acme.list("/providers/idp/links").await.remove(0)
    };

    for claims in [&overage, &json!({ "hasgroups": true })] {
        let next = entra.url(&format!("{GRAPH}?$skiptoken=2"));
        entra.answer(GRAPH, [page(&groups[..100], Some(next)), page(&groups[100..], None)]);
        assert_members(&link_after(claims).await, json!({ "groups": groups, "groups_omitted": false }));
        assert_eq!(entra.take_calls(GRAPH)[1].authorization.as_deref(), Some("Bearer upstream-access"));
    }
    for answer in [Answer::Json(403, json!({ "error": {} })), page(&groups, Some(elsewhere.url(GRAPH)))] {
        entra.answer(GRAPH, [answer]);
        assert_members(&link_after(&overage).await, json!({ "groups": [], "groups_omitted": true }));
    }
    assert_members(
        &link_after(&json!({ "groups": ["g1"] })).await,
        json!({ "groups": ["g1"], "groups_omitted": false }),
    );
    assert_eq!(elsewhere.connections(), 0);
}

async fn start(tenant: &Tenant<'_>, directories: &[&str]) -> Upstream {
    let entra = Upstream::start().await;
    for (endpoint, issuer) in [("organizations", "{tenantid}"), (OURS, OURS)] {
        let metadata = with(entra.metadata(), json!({ "issuer": entra.url(&format!("/{issuer}/v2.0")) }));
        entra.serve(&format!("/{endpoint}/v2.0{DISCOVERY}"), metadata);
    }
    let key = with(Upstream::rsa_key(), json!({ "alg": null, "issuer": entra.url(TEMPLATE) }));
    entra.serve("/jwks", json!({ "keys": [key] }));
    entra.return_no_iss();
    let own = json!({ "directories": directories, "groups_endpoint": entra.url(GRAPH) });
    tenant.post("/providers", with(pointed_at(&entra, "entra", TEMPLATE), own)).await.expect(201);
    entra
}

/// Such a token has no `email` unless the person has a mailbox, and never `email_verified`.
fn member(entra: &Upstream, directory: &str, changes: Value) -> Value {
    let issuer = entra.url(&format!("/{directory}/v2.0"));
    with(json!({ "iss": issuer, "tid": directory, "sub": "pairwise", "preferred_username": "kim@corp.test" }), changes)
}
