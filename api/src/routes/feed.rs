//! The revocation feed, as server-sent events.

use std::convert::Infallible;

use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use futures_util::StreamExt;
use quorate_service::Error;
use quorate_service::events::FeedEvent;
use serde_json::json;
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::extract::{Client, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(follow_revocations))
}

/// Follow the revocations and policy changes of the client's tenants
#[utoipa::path(get, path = "/v1/revocations", tag = "revocations", security(("client" = [])),
    params(("tenant" = Option<String>, Query, description = "One of those that a shared client serves"), ("Last-Event-ID" = Option<String>, Header)),
    responses((status = 200, description = "A stream that does not end", body = FeedEvent, content_type = "text/event-stream")))]
async fn follow_revocations(
    State(api): State<Shared>,
    Client(client): Client,
    Query(mut query): Query,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Problem> {
    let tenant = query.optional("tenant")?;
    query.finish()?;
    let feed =
        api.service.feed.follow(client, tenant, headers.get("last-event-id").and_then(|id| id.to_str().ok())).await?;
    let body = Body::from_stream(feed.map(|next| Ok::<_, Infallible>(render(next))));
    // nginx would otherwise hold events back until its buffer was full.
    Ok(([("content-type", "text/event-stream"), ("x-accel-buffering", "no")], body))
}

/// JSON has no line breaks, so no text in an event can start another field.
fn render(next: Result<FeedEvent, Error>) -> String {
    match next {
        // A reset's empty id makes a reader forget its last.
        Ok(event) => format!(
            "id: {}\nevent: {}\ndata: {}\n\n",
            event.id.as_deref().unwrap_or_default(),
            event.r#type,
            json!(event)
        ),
        Err(error) => format!(
            "event: error\ndata: {}\n\n",
            json!({ "type": "error", "code": error.code(), "detail": error.to_string() })
        ),
    }
}
