//! A caller of the gRPC service.

use quorate_harness::{Credentials, Endpoint};
use quorate_proto::public::tokens_client::TokensClient;
use quorate_proto::public::{Check, OpenSessionRequest, ValidateRequest, ValidateResponse};
use serde_json::Value;
use tonic::transport::Channel;
use tonic::{Code, Request, Status};

use crate::reader::basic;

pub const SERVICE: &str = "quorate.v1.Tokens";

pub async fn channel(node: &Endpoint) -> Channel {
    Channel::from_shared(node.url("")).unwrap().connect().await.unwrap()
}

pub async fn validate(grpc: &mut TokensClient<Channel>, token: &str) -> ValidateResponse {
    grpc.validate(ValidateRequest { token: token.into(), ..Default::default() }).await.unwrap().into_inner()
}

pub fn as_app<T>(message: T) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert("authorization", basic(&Credentials::app()).parse().unwrap());
    request
}

pub fn session_of(subject: &str) -> OpenSessionRequest {
    OpenSessionRequest { subject: subject.into(), ..Default::default() }
}

pub fn code_of(status: &Status) -> &str {
    status.metadata().get("quorate-code").unwrap().to_str().unwrap()
}

pub fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

pub async fn connect(node: &Endpoint) -> TokensClient<Channel> {
    TokensClient::new(channel(node).await)
}

pub fn permission(resource: &str, action: &str) -> Check {
    Check { resource: Some(resource.into()), action: Some(action.into()), ..Default::default() }
}

#[track_caller]
pub fn assert_unauthenticated(status: &Status, code: &str) {
    assert_eq!(status.code(), Code::Unauthenticated, "{status:?}");
    assert_eq!(status.metadata().get("quorate-code").unwrap(), code);
}
