//! The gRPC API, on the same port as HTTP and over the same state.

use futures_util::stream;
use quorate_actors::grpc::{SERVICE, as_app, channel, code_of, connect, parse, session_of, validate};
use quorate_harness::{assert_members, jwt};
use quorate_proto::public::{
    ClientCredentialsRequest, GetJwksRequest, GetSessionRequest, IntrospectRequest, IssueServiceTokenRequest,
    ListSessionsRequest, OpenSessionRequest, RevokeRequest, RevokeSessionRequest, RevokeSubjectRequest, TokenResponse,
};
use serde_json::json;
use tonic::{Code, Request};
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;

use crate::one_node;

#[tokio::test]
async fn sessions_are_listed_and_revoked() {
    let cluster = one_node().start().await;
    let mut grpc = connect(cluster.node(0)).await;
    let mut opened: Vec<TokenResponse> = Vec::new();
    for _ in 0..3 {
        opened.push(grpc.open_session(as_app(session_of("ada"))).await.unwrap().into_inner());
    }

    let list = |cursor| as_app(ListSessionsRequest { subject: "ada".into(), limit: Some(2), cursor, tenant: None });
    let first = grpc.list_sessions(list(None)).await.unwrap().into_inner();
    let last = grpc.list_sessions(list(first.next)).await.unwrap().into_inner();
    let listed: Vec<_> = first.items.iter().chain(&last.items).map(|session| &session.session_id).collect();
    assert_eq!(listed, opened.iter().map(|tokens| &tokens.session_id).collect::<Vec<_>>());
    assert_eq!(last.next, None);

    grpc.revoke_session(as_app(RevokeSessionRequest { session_id: opened[0].session_id.clone() })).await.unwrap();
    grpc.revoke(as_app(RevokeRequest { token: opened[1].refresh_token.clone() })).await.unwrap();
    let rest = grpc.revoke_subject(as_app(RevokeSubjectRequest { subject: "ada".into(), tenant: None })).await.unwrap();
    assert_eq!(rest.into_inner().revoked_count, 1);
    for tokens in opened {
        cluster.assert_revoked_everywhere(&tokens.access_token).await;
    }
}

#[tokio::test]
async fn tokens_without_a_session_are_issued_and_introspected() {
    let cluster = one_node().start().await;
    let mut grpc = connect(cluster.node(0)).await;

    let request = ClientCredentialsRequest { scope: Some("write".into()), ..Default::default() };
    let token = grpc.client_credentials(as_app(request)).await.unwrap().into_inner().access_token;
    let described =
        grpc.introspect(as_app(IntrospectRequest { token, ..Default::default() })).await.unwrap().into_inner();
    assert!(described.active);
    assert_members(&parse(&described.claims_json), json!({ "sub": "app", "scope": "write" }));
    assert!(
        !grpc
            .introspect(as_app(IntrospectRequest { token: "garbage".into(), ..Default::default() }))
            .await
            .unwrap()
            .into_inner()
            .active
    );

    let issued =
        grpc.issue_service_token(as_app(IssueServiceTokenRequest { target_service: "app".into(), tenant: None })).await;
    assert_eq!(jwt::claims(&issued.unwrap().into_inner().access_token)["sub"], "service:app");

    let keys = grpc.get_jwks(GetJwksRequest {}).await.unwrap().into_inner();
    assert_eq!(parse(&keys.jwks_json), cluster.node(0).jwks().await);
}

#[tokio::test]
async fn a_failed_call_has_a_status_a_code_and_its_correlation_id() {
    let cluster = one_node().start().await;
    let mut grpc = connect(cluster.node(0)).await;

    let mut anonymous = Request::new(session_of("ada"));
    anonymous.metadata_mut().insert("x-correlation-id", "call-17".parse().unwrap());
    let status = grpc.open_session(anonymous).await.unwrap_err();
    assert_eq!((status.code(), code_of(&status)), (Code::Unauthenticated, "invalid_client"));
    assert_eq!(status.metadata().get("x-correlation-id").unwrap(), "call-17");

    let too_deep = format!("{{\"c\": {}1{}}}", "[".repeat(40), "]".repeat(40));
    for claims_json in ["{", "[]", r#"{"exp": 1}"#, &too_deep] {
        let request = OpenSessionRequest { claims_json: claims_json.into(), ..session_of("ada") };
        assert_eq!(
            grpc.open_session(as_app(request)).await.unwrap_err().code(),
            Code::InvalidArgument,
            "{claims_json}"
        );
    }
    let unknown = grpc.get_session(as_app(GetSessionRequest { session_id: "nothing".into() })).await;
    assert_eq!(unknown.unwrap_err().code(), Code::NotFound);
    assert_eq!(validate(&mut grpc, "garbage").await.code, "malformed");
}

#[tokio::test]
async fn reflection_lists_the_public_service_and_not_the_peer_protocol() {
    let cluster = one_node().start().await;
    let mut reflection = ServerReflectionClient::new(channel(cluster.node(0)).await);
    let questions = [MessageRequest::ListServices(String::new()), MessageRequest::FileContainingSymbol(SERVICE.into())]
        .map(|question| ServerReflectionRequest { host: String::new(), message_request: Some(question) });

    let mut answers = reflection.server_reflection_info(stream::iter(questions)).await.unwrap().into_inner();
    let mut next = async || answers.message().await.unwrap().unwrap().message_response.unwrap();

    let MessageResponse::ListServicesResponse(list) = next().await else { panic!("not a list of services") };
    let names = list.service.iter().map(|service| service.name.as_str());
    assert_eq!(names.filter(|name| name.starts_with("quorate")).collect::<Vec<_>>(), [SERVICE]);
    assert!(matches!(next().await, MessageResponse::FileDescriptorResponse(_)));
}
