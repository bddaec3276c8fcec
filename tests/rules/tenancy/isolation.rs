//! Every route under `/v1/tenants/{tenant}`, as the OpenAPI document lists them, tried by everyone it is not for.

mod estate;
mod routes;

use quorate_actors::keys::{fixture, import};
use quorate_actors::operator::Operator;
use quorate_actors::sharing::{API, Shop, share_api};
use quorate_actors::tenant::{Tenant, assert_refused};
use quorate_harness::Request;
use serde_json::json;

use self::estate::Estate;
use self::routes::Route;
use crate::Cluster;
use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn no_route_of_a_tenant_serves_a_stranger_or_reaches_into_another_tenant() {
    let cluster = start().await;
    let (ours, theirs) = (Estate::found(&cluster, "ours").await, Estate::found(&cluster, "theirs").await);

    try_every_route(&cluster, &ours, &theirs, &[]).await;
}

#[tokio::test]
async fn nor_does_one_when_the_tenants_share_an_api_an_application_and_a_key() {
    // As the guest of the other, and as its host.
    for (host, guest) in [("theirs", "ours"), ("ours", "theirs")] {
        let cluster = start().await;
        let (ours, theirs) = (Estate::found(&cluster, "ours").await, Estate::found(&cluster, "theirs").await);
        let (node, owner) = (cluster.node(0), Tenant::named(&cluster, host).await);
        let client = owner.add_client("shop", json!({ "audiences": [API], "tenants": [guest] })).await;
        share_api(&cluster, API, json!([guest])).await.expect(200);
        let key = json!({ "key": fixture("ec.pkcs8.pem"), "kid": "common", "tenant": host, "tenants": [guest] });
        import(&Operator::admin(&cluster).await, key).await;
        for estate in [&ours, &theirs] {
            let built_in = format!("/clients/quorate:{}", estate.tenant.id);
            estate.tenant.patch(&built_in, json!({ "audiences": [API] })).await.expect(200);
        }
        let shop = Shop { node: node.acting_as(&client), client };
        let their_admin = theirs.tenant.sign_in("admin").await.access_token;
        let (token, session) = (shop.client_token("ours").await.unwrap(), shop.session("ours", "admin").await);
        let their_session = shop.session("theirs", ours.ids.of("user")).await;

        let strangers: [Stranger; _] = [
            ("their admin, with a token for the shared API", &[403], &|to| to.bearer(&their_admin)),
            ("the shared client", &[401], &|to| to.basic(&shop.client)),
            ("its token for the tenant", &[401], &|to| to.bearer(&token)),
            ("a session that it opened in the admin's name", &[401, 403], &|to| to.bearer(&session.access_token)),
        ];
        try_every_route(&cluster, &ours, &theirs, &strangers).await;

        ours.tenant.by(&ours.admin).delete(&format!("/sessions/{}", their_session.session_id)).await.expect(404);
        let verdict =
            ours.tenant.by(&ours.admin).post("/verdicts", json!({ "token": their_session.access_token })).await;
        assert!(
            !verdict.text.contains("theirs") && !verdict.text.contains(&their_session.session_id),
            "{}",
            verdict.text
        );
        theirs.tenant.assert_valid(&their_session.access_token).await;
    }
}

/// No stranger is served by a route of `ours`, and its admin neither reaches nor hears of `theirs`.
async fn try_every_route(cluster: &Cluster, ours: &Estate<'_>, theirs: &Estate<'_>, more: &[Stranger<'_>]) {
    let (node, staff) = (cluster.node(0), Operator::admin(cluster).await.hire("sam").await);
    let signed_out = ours.tenant.sign_in("admin").await.access_token;
    node.post("/v1/auth/logout").bearer(&signed_out).send().await.expect(204);
    let lookalike = json!({ "subject": "admin", "claims": { "user_id": "admin", "roles": ["admin"] } });
    let lookalike = node.acting_as(&ours.client).try_open_session(lookalike).await.unwrap().access_token;
    let their_cookie = format!("quorate_access={}", theirs.admin);
    let strangers: [Stranger; _] = [
        ("another tenant's admin", &[403], &|to| to.bearer(&theirs.admin)),
        ("that admin by cookie", &[403], &|to| to.header("cookie", &their_cookie)),
        ("that admin, naming their tenant", &[400, 403], &|to| {
            to.bearer(&theirs.admin).header("x-tenant-id", "theirs")
        }),
        ("another tenant's user", &[403], &|to| to.bearer(&theirs.user)),
        ("another tenant's client", &[401], &|to| to.basic(&theirs.client)),
        ("that client's token", &[401], &|to| to.bearer(&theirs.client_token)),
        ("an ordinary user", &[403], &|to| to.bearer(&ours.user)),
        ("an impersonated user", &[403], &|to| to.bearer(&ours.impersonated)),
        ("the tenant's client", &[401], &|to| to.basic(&ours.client)),
        ("its token", &[401], &|to| to.bearer(&ours.client_token)),
        ("a session that it opened in the admin's name", &[401, 403], &|to| to.bearer(&lookalike)),
        ("an admin who signed out", &[401], &|to| to.bearer(&signed_out)),
        ("a staff operator", &[403], &|to| to.bearer(&staff.token)),
        ("nobody", &[401], &|to| to),
    ];
    let before = (ours.inventory().await, theirs.inventory().await);
    let (mut wrong, mut crossings) = (Vec::new(), 0);

    for route in Route::all(node).await {
        let own = route.call(&ours.ids);
        for (who, statuses, credential) in strangers.iter().chain(more) {
            let reply = credential(own.to(node)).send().await;
            if !statuses.contains(&reply.status) {
                wrong.push(format!("{own:?} by {who}: {}", reply.status));
            }
        }
        for crossing in ours.ids.with_one_of(&theirs.ids).map(|ids| route.call(&ids)).filter(|call| *call != own) {
            crossings += 1;
            let reply = crossing.to(node).bearer(&ours.admin).send().await;
            let found_nothing = reply.json["items"] == json!([]) || reply.json["revoked_count"] == 0;
            let searches = ["?", "/roles/", "/groups/"].iter().any(|part| crossing.path.contains(part));
            if reply.status != 404 && !(searches && found_nothing) {
                wrong.push(format!("{crossing:?} by the admin: {} {}", reply.status, reply.text));
            }
        }
        if route.method == "GET" {
            let reply = own.to(node).bearer(&ours.admin).send().await;
            assert!(reply.status == 200 && !reply.text.contains("theirs"), "{own:?}: {}", reply.text);
        }
    }

    assert!(crossings >= 25, "only {crossings} calls named another tenant's ids");
    assert_eq!((ours.inventory().await, theirs.inventory().await), before);
    ours.assert_credentials_work().await;
    theirs.assert_credentials_work().await;
    assert!(wrong.is_empty(), "{wrong:#?}");
}

/// Shows that the calls above are refused for who makes them, and not for being ill-formed.
#[tokio::test]
async fn the_same_calls_succeed_for_those_they_are_meant_for() {
    let cluster = start().await;
    let node = cluster.node(0);

    for (n, route) in Route::all(node).await.into_iter().enumerate() {
        let id = format!("tenant-{n}");
        let estate = Estate::found(&cluster, &id).await;
        if route.path == "/resume" {
            estate.tenant.act("/suspend").await.expect(200);
        }
        let token = if route.is_for_super() { cluster.operator().await } else { &estate.admin };

        let call = route.call(&estate.ids);
        let reply = call.to(node).bearer(token).send().await;

        assert!((200..300).contains(&reply.status), "{call:?}: {} {}", reply.status, reply.text);
    }
}

#[tokio::test]
async fn an_admin_cannot_claim_another_tenants_client_id_or_audience() {
    let cluster = start().await;
    let (ours, theirs) = (Estate::found(&cluster, "ours").await, Estate::found(&cluster, "theirs").await);
    theirs.tenant.patch("/clients/quorate:theirs", json!({ "audiences": ["orders"] })).await.expect(200);
    let admin = ours.tenant.by(&ours.admin);

    for name in ["theirs-client", "orders", "quorate:theirs", "api"] {
        assert_refused(admin.post("/clients", json!({ "name": "x", "grant_types": [], "client_id": name })).await);
        for client in ["/clients/ours-client", "/clients/quorate:ours"] {
            assert_refused(admin.patch(client, json!({ "audiences": [name] })).await);
        }
    }
    let client = cluster.node(0).acting_as(&ours.client);
    client.service_token("theirs-client").await.unwrap_err();
    assert_eq!(client.introspect(&theirs.user).await.unwrap(), json!({ "active": false }));
}

/// Who it is, the statuses that they may get, and how they add their credential.
type Stranger<'a> = (&'a str, &'a [u16], &'a dyn Fn(Request) -> Request);

/// A provider's URL here is the node's own, which takes the allowance. Nothing ever calls it.
async fn start() -> Cluster {
    one_node().flag("--outbound-allow", "127.0.0.1/32").start().await
}
