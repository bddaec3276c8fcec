//! `quorate.v1.Tokens`, with the standard health and reflection services.

mod health;
mod messages;
mod tokens;

use std::convert::Infallible;

use axum::Router;
use axum::extract::Request;
use axum::response::IntoResponse;
use quorate_proto::public::tokens_server::TokensServer;
use quorate_service::{Class, Error};
use tokio_util::sync::CancellationToken;
use tonic::metadata::MetadataValue;
use tonic::server::NamedService;
use tonic::{Code, Status};
use tonic_health::pb::health_server::HealthServer;
use tonic_reflection::server::Builder as Reflection;

use crate::Shared;
use crate::problem::shorten;

/// The metadata that carries an error's stable code.
pub(crate) const CODE: &str = "quorate-code";

pub(crate) fn routes(api: &Shared, shutdown: &CancellationToken) -> Router<Shared> {
    let tokens = TokensServer::new(tokens::Tokens(api.clone())).max_decoding_message_size(api.settings.max_body_bytes);
    let health = HealthServer::new(health::Health { api: api.clone(), shutdown: shutdown.clone() });
    let router = mount(mount(Router::new(), tokens), health);

    let reflection = || {
        Reflection::configure()
            .register_encoded_file_descriptor_set(quorate_proto::PUBLIC_DESCRIPTOR)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    match (reflection().build_v1(), reflection().build_v1alpha()) {
        (Ok(v1), Ok(v1alpha)) => mount(mount(router, v1), v1alpha),
        (Err(error), _) | (_, Err(error)) => {
            tracing::error!(%error, "gRPC reflection is off");
            router
        }
    }
}

fn mount<S>(router: Router<Shared>, service: S) -> Router<Shared>
where
    S: NamedService + tower::Service<Request, Error = Infallible> + Clone + Send + Sync + 'static,
    S::Response: IntoResponse,
    S::Future: Send,
{
    router.route_service(&format!("/{}/{{method}}", S::NAME), service)
}

fn status(error: Error) -> Status {
    let code = match error.class() {
        Class::Invalid => Code::InvalidArgument,
        Class::Unauthenticated => Code::Unauthenticated,
        Class::Forbidden => Code::PermissionDenied,
        Class::NotFound => Code::NotFound,
        Class::Conflict => Code::FailedPrecondition,
        Class::Throttled => Code::ResourceExhausted,
        Class::Unavailable => Code::Unavailable,
        Class::Internal => Code::Internal,
    };
    let mut status = Status::new(code, shorten(&error.to_string()));
    status.metadata_mut().insert(CODE, MetadataValue::from_static(error.code()));
    status
}
