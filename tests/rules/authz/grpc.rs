//! Checks over gRPC, and the way to a node's gRPC service.

use quorate_actors::grpc::{assert_unauthenticated, connect, permission};
use quorate_actors::openid::text;
use quorate_actors::policies::{may, policy, policy_if};
use quorate_actors::programs::{delegating, delegation};
use quorate_actors::signing::SigningKey;
use quorate_actors::tenant::Tenant;
use quorate_proto::public::{Check, CheckRequest, DpopProof, ValidateRequest};
use serde_json::json;
use tonic::{Code, Request};

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn a_check_over_grpc_decides_as_one_over_http() {
    let cluster = one_node().start().await;
    let (acme, mut grpc) = (Tenant::create(&cluster, "acme").await, connect(cluster.node(0)).await);
    let ada = acme.add_admin("ada").await.access_token;
    let end = "2099-01-01T00:00:00Z";
    let conditions = json!({ "level": 3, "category_scopes": ["news"], "validity_time": { "end": end } });
    acme.grant("ada", "editor", policy_if("articles:write", conditions)).await;
    let in_news = Check { category: Some("news".into()), ..permission("articles", "write") };
    let checks = vec![
        Check { context_json: json!({ "level": 3 }).to_string(), ..in_news.clone() },
        in_news,
        permission("articles", "read"),
        Check { role: Some("admin".into()), ..Default::default() },
        Check { role: Some("auditor".into()), ..Default::default() },
    ];

    let request = CheckRequest { token: ada.clone(), tenant: Some("acme".into()), checks, ..Default::default() };
    let reply = grpc.check(request).await.unwrap().into_inner();

    let decided: Vec<_> = reply.results.iter().map(|one| (one.allowed, &one.reason[..], &one.source[..])).collect();
    let expected = [
        (true, "granted", "policy"),
        (false, "condition_not_met", "policy"),
        (false, "no_policy", "default"),
        (true, "granted", "role"),
        (false, "no_role", "default"),
    ];
    assert_eq!(decided, expected);
    assert_eq!(reply.results[0].policy_id(), "editor");
    assert_eq!(humantime::parse_rfc3339(reply.results[0].expires_at()), humantime::parse_rfc3339(end));
    assert_eq!(acme.decide(&ada, may("articles:read")).await["position"], reply.position);
}

#[tokio::test]
async fn a_bad_check_token_or_service_is_an_error_and_not_a_decision() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let (mut grpc, ada) = (connect(node).await, default.enter("ada").await);
    default.grant("ada", "reader", policy("reports:read")).await;
    let read = permission("reports", "read");
    let asking = |checks| CheckRequest { token: ada.clone(), checks, ..Default::default() };

    for checks in [
        vec![],
        vec![read.clone(); 101],
        vec![Check::default()],
        vec![permission("reports", "fly away")],
        vec![Check { role: Some("admin".into()), ..read.clone() }],
        vec![Check { context_json: "[1".into(), ..read.clone() }],
    ] {
        assert_eq!(grpc.check(asking(checks)).await.unwrap_err().code(), Code::InvalidArgument);
    }

    let good = asking(vec![read]);
    let as_service = |token: &str| {
        let mut request = Request::new(good.clone());
        request.metadata_mut().insert("x-service-name", "app".parse().unwrap());
        request.metadata_mut().insert("x-service-token", token.parse().unwrap());
        request
    };
    assert!(grpc.check(as_service(&node.client_token().await.unwrap())).await.unwrap().get_ref().results[0].allowed);
    assert_eq!(default.recorded("kind=decision", 1).await[0]["service"], "app");
    assert_unauthenticated(&grpc.check(as_service("wrong")).await.unwrap_err(), "invalid_service");

    let elsewhere = CheckRequest { audience: Some("billing".into()), ..good.clone() };
    assert_unauthenticated(&grpc.check(elsewhere).await.unwrap_err(), "wrong_audience");
    default.act("/users/ada/lock").await.expect(200);
    assert_unauthenticated(&grpc.check(good).await.unwrap_err(), "revoked");
}

#[tokio::test]
async fn a_bound_token_needs_its_proof_and_a_delegated_one_names_its_actor() {
    let cluster = one_node().start().await;
    let (node, default, key) = (cluster.node(0), Tenant::named(&cluster, "default").await, SigningKey::generate());
    let (mut grpc, agent) = (connect(node).await, default.add_client("api", delegating(&["billing"])).await);
    let ada = node.open_session("ada").await.access_token;
    let bound = key.binding(node, delegation(node, &agent, &ada, json!({}))).await.expect(200);
    let (token, url) = (text(&bound["access_token"]), "https://billing.test/");
    let mut validate = async |claims: Option<_>| {
        let proof = |claims| key.proof("GET", url, Some(token), claims);
        let dpop = claims.map(proof).map(|proof| DpopProof {
            proof,
            method: "GET".into(),
            url: url.into(),
            require_nonce: true,
        });
        grpc.validate(ValidateRequest { token: token.into(), dpop, ..Default::default() }).await.unwrap().into_inner()
    };

    assert_eq!(validate(None).await.code, "invalid_dpop_proof");
    let challenge = validate(Some(json!({}))).await;
    assert_eq!(challenge.code, "use_dpop_nonce");
    assert!(validate(Some(json!({ "nonce": challenge.dpop_nonce }))).await.valid);

    let check = CheckRequest { token: token.into(), checks: vec![permission("bills", "read")], ..Default::default() };
    assert_eq!(grpc.check(check.clone()).await.unwrap_err().code(), Code::Unauthenticated);
    let reply = grpc.check(CheckRequest { dpop_jkt: Some(key.thumbprint()), ..check }).await.unwrap().into_inner();
    assert_eq!((reply.subject(), reply.actor()), ("ada", "api"));
}
