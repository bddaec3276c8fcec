//! An axum endpoint that does nothing, behind one kind of guard. `endpoint.py` and `endpoint.js` have the same guards.

use std::net::Ipv4Addr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::AUTHORIZATION;
use axum::middleware::{Next, from_fn, from_fn_with_state};
use axum::response::Response;
use axum::routing::get;
use axum::serve::ListenerExt;
use axum::{Json, Router};
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use redis::AsyncCommands;
use redis::aio::MultiplexedConnection;
use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;
use tokio::runtime::Builder;

use super::Settings;
use crate::Error;

#[derive(Serialize, Deserialize)]
pub struct EndpointTask {
    pub guard: Guard,
    pub style: Style,
    pub port: u16,
    pub redis_port: u16,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Guard {
    Absent,
    /// Lets everything through, to show what the framework charges for having a guard.
    Empty,
    Lease,
    Jwt,
    /// A JWT whose `jti` is not in Redis.
    Blocklist,
}

/// How a guard is attached. Only FastAPI has dependencies.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Style {
    Middleware,
    Dependency,
}

struct Verifier {
    key: DecodingKey,
    validation: Validation,
    blocklist: Option<MultiplexedConnection>,
}

#[derive(Clone, Deserialize)]
struct Claims {
    jti: String,
}

#[derive(Serialize)]
struct Reply {
    ok: bool,
}

pub fn serve(settings: &Settings, task: &EndpointTask) -> Result<(), Error> {
    // One thread, as uvicorn and Node.js have, which leaves a core to the load generator.
    Builder::new_current_thread().enable_all().build()?.block_on(async {
        let router = Router::new().route("/", get(async || Json(Reply { ok: true })));
        let verifying = |blocklist| Ok::<_, Error>(from_fn_with_state(Verifier::new(settings, blocklist)?, verify));
        let router = match task.guard {
            Guard::Absent => router,
            Guard::Empty => router.layer(from_fn(async |request: Request, next: Next| next.run(request).await)),
            Guard::Lease => router.layer(settings.client(0).build()?.layer()),
            Guard::Jwt => router.layer(verifying(None)?),
            Guard::Blocklist => {
                let redis = redis::Client::open(("127.0.0.1", task.redis_port))?;
                router.layer(verifying(Some(redis.get_multiplexed_async_connection().await?))?)
            }
        };
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, task.port)).await?;
        Ok(axum::serve(listener.tap_io(|stream| drop(stream.set_nodelay(true))), router.into_make_service()).await?)
    })
}

impl Verifier {
    fn new(settings: &Settings, blocklist: Option<MultiplexedConnection>) -> Result<Arc<Self>, Error> {
        let key = DecodingKey::from_jwk(&serde_json::from_value(settings.jwk.clone())?)?;
        let mut validation = Validation::new(Algorithm::ES256);
        validation.set_issuer(&[&settings.issuer]);
        validation.set_audience(&[&settings.audience]);
        Ok(Arc::new(Self { key, validation, blocklist }))
    }
}

async fn verify(
    State(verifier): State<Arc<Verifier>>,
    mut request: Request,
    next: Next,
) -> Result<Response, StatusCode> {
    let token = request.headers().get(AUTHORIZATION).and_then(|header| header.as_bytes().strip_prefix(b"Bearer "));
    let token = token.and_then(|token| jsonwebtoken::decode(token, &verifier.key, &verifier.validation).ok());
    let claims: Claims = token.ok_or(StatusCode::UNAUTHORIZED)?.claims;
    if let Some(mut redis) = verifier.blocklist.clone()
        && redis.exists(format!("revoked:{}", claims.jti)).await.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?
    {
        return Err(StatusCode::UNAUTHORIZED);
    }
    request.extensions_mut().insert(claims);
    Ok(next.run(request).await)
}
