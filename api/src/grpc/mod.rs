//! `quorate.v1.Tokens`, with the standard health and reflection services.

mod health;
mod messages;
mod tokens;

use std::convert::Infallible;

use axum::body::Body;
use axum::extract::Request;
use axum::response::IntoResponse;
use axum::{BoxError, Router};
use futures_util::FutureExt;
use http_body_util::BodyExt;
use quorate_proto::public::tokens_server::TokensServer;
use quorate_service::Error;
use quorate_service::base::Class;
use tokio_util::sync::CancellationToken;
use tonic::metadata::MetadataValue;
use tonic::server::NamedService;
use tonic::{Code, Status};
use tonic_health::pb::health_server::HealthServer;
use tonic_reflection::server::Builder as Reflection;
use tower::ServiceExt;

use crate::Shared;
use crate::cut::Cut;
use crate::next::Direct;
use crate::problem::shorten;

/// The metadata that carries an error's stable code.
pub(crate) const CODE: &str = "quorate-code";
/// For health and reflection, whose messages hold one name. Anyone may call them, and reflection echoes what it is sent.
const MAX_QUERY_BYTES: usize = 4 << 10;

pub(crate) fn routes(api: &Shared, shutdown: &CancellationToken) -> Router<Shared> {
    let health = HealthServer::new(health::Health { api: api.clone(), shutdown: shutdown.clone() });
    let router = mount(mount(Router::new(), tokens(api)), health.max_decoding_message_size(MAX_QUERY_BYTES));

    let reflection = || {
        Reflection::configure()
            .register_encoded_file_descriptor_set(quorate_proto::PUBLIC_DESCRIPTOR)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    match (reflection().build_v1(), reflection().build_v1alpha()) {
        (Ok(v1), Ok(v1alpha)) => {
            let router = mount(router, v1.max_decoding_message_size(MAX_QUERY_BYTES));
            mount(router, v1alpha.max_decoding_message_size(MAX_QUERY_BYTES))
        }
        (Err(error), _) | (_, Err(error)) => {
            tracing::error!(%error, "gRPC reflection is off");
            router
        }
    }
}

pub(crate) fn direct(api: &Shared) -> Direct {
    let service = tokens(api);
    Direct::new(&route_of(&service), move |request| {
        let answered = tower::Service::call(&mut service.clone(), explained(request));
        Box::pin(answered.map(|Ok(response)| response.into_response()))
    })
}

fn tokens(api: &Shared) -> TokensServer<tokens::Tokens> {
    TokensServer::new(tokens::Tokens(api.clone())).max_decoding_message_size(api.settings.max_body_bytes)
}

fn mount<S>(router: Router<Shared>, service: S) -> Router<Shared>
where
    S: NamedService + tower::Service<Request, Error = Infallible> + Clone + Send + Sync + 'static,
    S::Response: IntoResponse,
    S::Future: Send,
{
    router.route_service(&route_of(&service), service.map_request(explained))
}

fn route_of<S: NamedService>(_: &S) -> String {
    format!("/{}/{{method}}", S::NAME)
}

fn explained(request: Request) -> Request {
    request.map(|body| Body::new(body.map_err(explain)))
}

/// tonic answers with a status that it finds behind the failure of a body.
fn explain(error: axum::Error) -> BoxError {
    let (code, name, cut) = match Cut::behind(&error) {
        Some(cut @ Cut::TimedOut) => (Code::DeadlineExceeded, "timeout", cut),
        Some(cut @ Cut::NoRoom) => (Code::Unavailable, "overloaded", cut),
        None => return error.into_inner(),
    };
    let mut status = Status::new(code, cut.to_string());
    status.metadata_mut().insert(CODE, MetadataValue::from_static(name));
    status.into()
}

/// Whether this is a gRPC call other than the feed. The reply to one is short, or is a stream that anyone may open and
/// so must not hold a connection against others.
pub(crate) fn is_brief(path: &str) -> bool {
    path.starts_with("/grpc.") || (path.starts_with("/quorate.") && !path.ends_with("/WatchRevocations"))
}

fn status(error: Error) -> Status {
    let code = match error.class() {
        Class::Invalid => Code::InvalidArgument,
        Class::Unauthenticated => Code::Unauthenticated,
        Class::Forbidden => Code::PermissionDenied,
        Class::NotFound => Code::NotFound,
        Class::Conflict | Class::PreconditionFailed => Code::FailedPrecondition,
        Class::Throttled => Code::ResourceExhausted,
        Class::Unavailable => Code::Unavailable,
        Class::Internal => Code::Internal,
    };
    let mut status = Status::new(code, shorten(&error.to_string()));
    status.metadata_mut().insert(CODE, MetadataValue::from_static(error.code()));
    status
}
