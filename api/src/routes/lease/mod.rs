//! Service leases, over a WebSocket. [`messages`] reads and writes its frames, and [`conversation`] runs one connection.

mod conversation;
mod messages;
mod outbox;

use axum::Extension;
use axum::extract::State;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::http::HeaderMap;
use axum::response::Response;
use quorate_service::Call;
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::extract::{Client, Query};
use crate::problem::Problem;

const MAX_MESSAGE_BYTES: usize = 128 << 10;
/// Most messages are far shorter, and a node has thousands of these buffers.
const BUFFER_BYTES: usize = 8 << 10;
/// The socket answers pings by itself, past the outbox. Beyond this it leaves them unanswered.
const MAX_UNWRITTEN_BYTES: usize = 1 << 20;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(hold_lease))
}

/// Keep answers in a service's own memory, under a lease
#[utoipa::path(get, path = "/v1/lease", tag = "tokens", security(("client" = [])),
    params(("X-Holder-Name" = Option<String>, Header, description = "Which process this is, for operators")),
    responses((status = 101, description = "A WebSocket, on which each text frame is one message in JSON")))]
async fn hold_lease(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Client(client): Client,
    Query(query): Query,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, Problem> {
    query.finish()?;
    let name = headers.get("x-holder-name").map(|name| String::from_utf8_lossy(name.as_bytes()).into_owned());
    let holder = api.service.leases.admit(&call, &client, name).await?;
    let upgrade = upgrade
        .map_err(|refusal| {
            Problem::invalid(format!("this route is a WebSocket over HTTP/1.1: {}", refusal.body_text()))
        })?
        .max_message_size(MAX_MESSAGE_BYTES)
        .max_frame_size(MAX_MESSAGE_BYTES)
        .read_buffer_size(BUFFER_BYTES)
        .write_buffer_size(BUFFER_BYTES)
        .max_write_buffer_size(MAX_UNWRITTEN_BYTES);
    Ok(upgrade.on_upgrade(move |socket| conversation::run(api, call, holder, socket)))
}
