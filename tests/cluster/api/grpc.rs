//! The gRPC API across nodes, and on a node that has no quorum.

use quorate_actors::grpc::{SERVICE, as_app, channel, code_of, connect, parse, session_of, validate};
use quorate_harness::{assert_members, eventually};
use quorate_proto::public::{GetSessionRequest, OpenSessionRequest, RefreshRequest};
use serde_json::json;
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::three_nodes;

#[tokio::test]
async fn a_session_is_opened_refreshed_and_replayed_across_nodes() {
    let cluster = three_nodes().start().await;
    let (mut one, mut other) = (connect(cluster.node(0)).await, connect(cluster.node(1)).await);

    let request = OpenSessionRequest {
        tenant: None,
        subject: "ada".into(),
        claims_json: json!({ "name": "Ada" }).to_string(),
        audience: vec!["billing".into()],
        scope: Some("read".into()),
        device_json: json!({ "os": "linux" }).to_string(),
    };
    let first = one.open_session(as_app(request)).await.unwrap().into_inner();
    assert_eq!((first.token_type.as_str(), first.expires_in), ("Bearer", 900));
    let verdict = validate(&mut other, &first.access_token).await;
    assert!(verdict.valid);
    assert_members(
        &parse(&verdict.claims_json),
        json!({ "sub": "ada", "name": "Ada", "aud": "billing", "scope": "read" }),
    );
    cluster.assert_valid_everywhere(&first.access_token).await;

    let refresh = |key: &str| {
        as_app(RefreshRequest {
            refresh_token: first.refresh_token.clone(),
            scope: None,
            idempotency_key: Some(key.into()),
        })
    };
    let second = other.refresh(refresh("key")).await.unwrap().into_inner();
    assert_eq!(one.refresh(refresh("key")).await.unwrap().into_inner().refresh_token, second.refresh_token);
    assert_eq!(code_of(&one.refresh(refresh("another key")).await.unwrap_err()), "invalid_grant");

    let verdict = validate(&mut other, &second.access_token).await;
    assert_eq!((verdict.valid, verdict.code.as_str()), (false, "revoked"));
    let session =
        other.get_session(as_app(GetSessionRequest { session_id: first.session_id })).await.unwrap().into_inner();
    assert_eq!((session.status.as_str(), parse(&session.device_json)), ("revoked", json!({ "os": "linux" })));
}

#[tokio::test]
async fn health_and_calls_say_when_a_node_cannot_know() {
    let cluster = three_nodes().flag("--quorum-timeout", "2s").lay_out();
    let node = cluster.node(0);
    node.spawn();
    node.live().await;
    let mut health = HealthClient::new(channel(node).await);
    let mut check = async |service: &str| {
        health.check(HealthCheckRequest { service: service.into() }).await.unwrap().into_inner().status()
    };

    assert_eq!(check("").await, ServingStatus::NotServing);
    assert_eq!(
        connect(node).await.open_session(as_app(session_of("ada"))).await.unwrap_err().code(),
        Code::Unavailable
    );

    cluster.start_all().await;
    for service in ["", SERVICE] {
        eventually("the node serves", async || (check(service).await == ServingStatus::Serving).then_some(())).await;
    }
}
