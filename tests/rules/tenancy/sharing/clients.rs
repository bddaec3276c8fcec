//! A client that serves many tenants, in each grant that needs no browser.

use quorate_actors::grpc::{connect, session_of};
use quorate_actors::openid::{EXCHANGE, Upstream, person};
use quorate_actors::operator::{column, text};
use quorate_actors::policies::{policy, reported};
use quorate_actors::reader::basic;
use quorate_actors::sharing::{API, tenant_at_api};
use quorate_actors::tenant::{Tenant, assert_refused, items, merged};
use quorate_harness::{Credentials, assert_members, jwt, refused};
use quorate_proto::public::{ClientCredentialsRequest, OpenSessionRequest, RevokeSubjectRequest};
use serde_json::json;
use tonic::{Code, Request};

use super::customers;
use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn it_mints_for_the_tenant_that_it_names_and_else_for_its_own() {
    let cluster = one_node().start().await;
    let (shop, _) = customers(&cluster).await;
    let for_service = json!({ "target_service": "shop", "tenant": "globex" });
    let service = shop.node.post("/v1/service-tokens").basic(&shop.client).json(for_service).send().await.expect(200);
    let session = shop.session("acme", "ada").await;

    for (token, tenant) in [
        (shop.node.client_token().await.unwrap(), "default"),
        (shop.node.open_session("ada").await.access_token, "default"),
        (shop.client_token("globex").await.unwrap(), "globex"),
        (shop.node.refresh(&session).await.unwrap().access_token, "acme"),
        (session.access_token, "acme"),
    ] {
        assert_eq!(tenant_at_api(&shop.node, &token).await.unwrap(), tenant);
    }
    let at_shop = json!({ "token": service["access_token"], "audience": "shop", "tenant": "*" });
    assert_eq!(shop.node.validate_with(at_shop).await.unwrap()["tenant_id"], "globex");
}

#[tokio::test]
async fn a_tenant_that_it_does_not_serve_looks_like_one_that_does_not_exist() {
    let cluster = one_node().start().await;
    let (shop, [acme, ..]) = customers(&cluster).await;
    let unshared = acme.add_client("till", json!({ "audiences": [API] })).await;
    let attempts = async |client: &Credentials, tenant: &str| {
        let node = shop.node.acting_as(client);
        let mut replies = Vec::new();
        for request in [
            node.oauth("token", &[("grant_type", "client_credentials"), ("tenant", tenant)]),
            node.post("/v1/sessions").basic(client).json(json!({ "subject": "ada", "tenant": tenant })),
            node.post("/v1/service-tokens")
                .basic(client)
                .json(json!({ "target_service": client.id, "tenant": tenant })),
            node.get(&format!("/v1/sessions?subject=ada&tenant={tenant}")).basic(client),
            node.delete(&format!("/v1/subjects/ada/sessions?tenant={tenant}")).basic(client),
            node.get(&format!("/v1/revocations?tenant={tenant}")).basic(client),
        ] {
            let reply = request.header("x-correlation-id", "the-same").send().await;
            assert!(matches!(reply.status, 400 | 403), "{} {}", reply.status, reply.text);
            replies.push((reply.status, reply.text));
        }
        replies
    };

    let nobody = attempts(&shop.client, "nobody").await;

    assert_eq!(attempts(&shop.client, "initech").await, nobody);
    assert_eq!(attempts(&unshared, "globex").await, nobody);
    assert_eq!(attempts(&unshared, "default").await, nobody);
}

#[tokio::test]
async fn one_subject_in_two_tenants_is_two_people() {
    let cluster = one_node().start().await;
    let (shop, [acme, globex, _]) = customers(&cluster).await;
    let (ours, theirs) = (shop.session("acme", "ada").await, shop.session("globex", "ada").await);
    let list = async |query| {
        items(shop.node.get(&format!("/v1/sessions?subject=ada{query}")).basic(&shop.client).send().await)
    };
    assert_eq!(column(&list("&tenant=acme").await, "session_id"), [&ours.session_id]);
    assert!(list("").await.is_empty());
    let mislabelled = [("grant_type", "refresh_token"), ("refresh_token", &theirs.refresh_token), ("tenant", "acme")];
    shop.node.oauth("token", &mislabelled).send().await.expect_oauth_error(400, "invalid_grant");
    let till = acme.node.acting_as(&acme.add_client("till", json!({})).await);
    till.session(&theirs).await.unwrap_err();
    till.revoke_session(&theirs).await.unwrap_err();
    cluster.node(0).revoke_session(&theirs).await.unwrap_err();

    let ended = shop.node.delete("/v1/subjects/ada/sessions?tenant=acme").basic(&shop.client).send().await;

    assert_eq!(ended.expect(200)["revoked_count"], 1);
    acme.assert_revoked(&ours.access_token).await;
    let theirs = shop.node.refresh(&theirs).await.unwrap();
    globex.assert_valid(&theirs.access_token).await;
    shop.node.revoke_session(&theirs).await.unwrap();
    globex.assert_revoked(&theirs.access_token).await;
}

#[tokio::test]
async fn suspending_a_tenant_ends_its_tokens_for_good_and_no_others() {
    let cluster = one_node().start().await;
    let (shop, [acme, globex, _]) = customers(&cluster).await;
    let (ours, theirs) = (shop.session("acme", "ada").await, shop.session("globex", "ada").await);
    let (our_own, their_own) = (shop.client_token("acme").await.unwrap(), shop.client_token("globex").await.unwrap());

    for (act, serves) in [("/suspend", false), ("/resume", true)] {
        acme.act(act).await.expect(200);

        acme.assert_revoked(&ours.access_token).await;
        acme.assert_revoked(&our_own).await;
        assert_eq!(shop.node.refresh(&ours).await, refused("invalid_grant"));
        assert_eq!(shop.client_token("acme").await.is_ok(), serves);
        globex.assert_valid(&theirs.access_token).await;
        globex.assert_valid(&their_own).await;
    }
    shop.node.refresh(&theirs).await.unwrap();
}

#[tokio::test]
async fn a_tenant_that_is_taken_off_loses_its_tokens_and_the_policies_that_it_gave_the_client() {
    let cluster = one_node().start().await;
    let (shop, [acme, globex, _]) = customers(&cluster).await;
    acme.put("/clients/shop/policies/p", policy("orders:read")).await.expect(200);
    let (session, token) = (shop.session("acme", "ada").await, shop.client_token("acme").await.unwrap());
    let theirs = shop.client_token("globex").await.unwrap();
    assert!(acme.allows(&token, "orders:read").await && !globex.allows(&theirs, "orders:read").await);

    shop.serve(&cluster, json!(["globex"])).await;

    assert_eq!(shop.node.refresh(&session).await, refused("invalid_grant"));
    shop.serve(&cluster, json!(["globex", "acme"])).await;
    acme.assert_revoked(&session.access_token).await;
    acme.assert_revoked(&token).await;
    assert!(!acme.allows(&shop.client_token("acme").await.unwrap(), "orders:read").await);
    globex.assert_valid(&theirs).await;

    Tenant::named(&cluster, "default").await.delete("/clients/shop").await.expect(204);
    globex.assert_revoked(&theirs).await;
}

#[tokio::test]
async fn only_an_operator_shares_a_client_or_changes_a_shared_one() {
    let cluster = one_node().start().await;
    let (shop, _) = customers(&cluster).await;
    let owner = Tenant::named(&cluster, "default").await;
    let admin = owner.add_admin("olga").await.access_token;
    let admin = owner.by(&admin);

    for reply in [
        admin.post("/clients", json!({ "name": "x", "grant_types": [], "tenants": "*" })).await,
        admin.patch("/clients/app", json!({ "tenants": ["acme"] })).await,
        admin.patch("/clients/shop", json!({ "redirect_uris": ["https://elsewhere.test/"] })).await,
        admin.act("/clients/shop/secret").await,
        admin.delete("/clients/shop").await,
    ] {
        reply.expect_problem(403);
    }
    assert_refused(owner.patch("/clients/quorate:default", json!({ "tenants": "*" })).await);

    let seen = admin.get("/clients/shop").await;
    assert!(seen.json["shared"] == true && !seen.text.contains("acme"), "{}", seen.text);
    assert_members(&owner.get("/clients/shop").await.expect(200), json!({ "tenants": ["acme", "globex"] }));
    shop.serve(&cluster, json!([])).await;
    assert_eq!(admin.patch("/clients/shop", json!({ "name": "Ours" })).await.expect(200).get("shared"), None);
}

#[tokio::test]
async fn an_exchange_trusts_only_the_providers_of_the_tenant_that_it_names() {
    let cluster = one_node().start().await;
    let ((shop, [acme, ..]), upstream) = (customers(&cluster).await, Upstream::start().await);
    let owner = Tenant::named(&cluster, "default").await;
    owner.patch("/clients/shop", json!({ "grant_types": [EXCHANGE] })).await.expect(200);
    acme.post("/providers", upstream.registration("idp")).await.expect(201);
    let token = upstream.token(person("ada", json!({})));
    let exchange =
        |tenant| shop.node.oauth("token", &[("grant_type", EXCHANGE), ("subject_token", &token), ("tenant", tenant)]);

    for other in ["globex", "default"] {
        exchange(other).send().await.expect_oauth_error(400, "invalid_grant");
    }
    let exchanged = exchange("acme").send().await.expect(200);

    assert_eq!(tenant_at_api(acme.node, text(&exchanged["access_token"])).await.unwrap(), "acme");
    assert_eq!([acme.list("/users").await.len(), owner.list("/users").await.len()], [1, 0]);
}

#[tokio::test]
async fn it_reports_decisions_only_into_the_audit_of_tenants_that_it_serves() {
    let cluster = one_node().start().await;
    let (shop, [acme, _, initech]) = customers(&cluster).await;
    let of = |tenant| merged(reported("ada"), json!({ "tenant": tenant }));

    let events = json!({ "events": [of("initech"), of("acme")] });
    shop.node.post("/v1/audit").basic(&shop.client).json(events).send().await.expect(202);

    assert_eq!(acme.recorded("kind=decision", 1).await[0]["service"], "shop");
    assert!(initech.list("/audit?kind=decision").await.is_empty());
}

#[tokio::test]
async fn a_qualified_subject_tells_the_tenants_people_apart_by_sub_alone() {
    let cluster = one_node().start().await;
    let (shop, [acme, ..]) = customers(&cluster).await;
    let profile = json!({ "token_profile": { "sub": "qualified" } });
    Tenant::named(&cluster, "default").await.patch("/clients/shop", profile).await.expect(200);

    let session = shop.session("acme", "ada").await;

    assert_eq!(acme.validate(&session.access_token).await.unwrap()["sub"], "acme/ada");
    assert_eq!(jwt::claims(&shop.node.open_session("acme/ada").await.access_token)["sub"], "default/acme/ada");
    let till = acme.node.acting_as(&acme.add_client("till", json!({ "audiences": [API, "stock"] })).await);
    for (subject, audience, allowed) in [
        ("globex/ada", API, false),
        ("nobody/ada", API, false),
        ("acme/ada", API, true),
        ("https://id.test/ada", API, true),
        ("globex/ada", "stock", true),
    ] {
        let opened = till.try_open_session(json!({ "subject": subject, "audience": audience })).await;
        assert_eq!(opened.is_ok(), allowed, "{subject} for {audience}");
    }
}

#[tokio::test]
async fn grpc_names_the_tenant_as_http_does() {
    let cluster = one_node().start().await;
    let (shop, [acme, ..]) = customers(&cluster).await;
    let mut grpc = connect(&shop.node).await;
    fn by<T>(client: &Credentials, message: T) -> Request<T> {
        let mut request = Request::new(message);
        request.metadata_mut().insert("authorization", basic(client).parse().unwrap());
        request
    }
    let open = |tenant: &str| by(&shop.client, OpenSessionRequest { tenant: Some(tenant.into()), ..session_of("ada") });

    assert_eq!(grpc.open_session(open("initech")).await.unwrap_err().code(), Code::PermissionDenied);
    let session = grpc.open_session(open("acme")).await.unwrap().into_inner();
    let own = ClientCredentialsRequest { tenant: Some("acme".into()), ..Default::default() };
    let own = grpc.client_credentials(by(&shop.client, own)).await.unwrap().into_inner();

    acme.assert_valid(&own.access_token).await;
    acme.assert_valid(&session.access_token).await;
    let everywhere = RevokeSubjectRequest { subject: "ada".into(), tenant: Some("acme".into()) };
    grpc.revoke_subject(by(&shop.client, everywhere)).await.unwrap();
    acme.assert_revoked(&session.access_token).await;
}
