//! A small service behind Quorate. It answers from memory under a lease, and a revocation counts at once.
//!
//! | Variable | Meaning |
//! |---|---|
//! | `QUORATE_NODES` | The nodes' URLs, with commas between |
//! | `QUORATE_ISSUER` | The cluster's `--issuer` |
//! | `QUORATE_CLIENT_ID`, `QUORATE_CLIENT_SECRET` | This service's own client, which needs the permission `lease` |
//! | `QUORATE_AUDIENCE` | Optional: an audience that tokens must have |
//! | `LISTEN` | `127.0.0.1:8080` by default |

use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;

use axum::routing::{get, post};
use axum::{Json, Router};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use quorate_client::{Action, Check, Principal, Quorate};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

#[tokio::main]
async fn main() -> ExitCode {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    match serve().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("quorate-example: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn serve() -> Result<(), Box<dyn Error>> {
    let metrics = install_metrics()?;
    let quorate = connect()?;
    let listener = TcpListener::bind(optional("LISTEN").as_deref().unwrap_or("127.0.0.1:8080")).await?;
    tracing::info!(address = %listener.local_addr()?, "listening");

    let mut terminate = signal(SignalKind::terminate())?;
    let stop = async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = tokio::signal::ctrl_c() => {}
        }
    };
    axum::serve(listener, routes(quorate.clone(), metrics)).with_graceful_shutdown(stop).await?;
    quorate.release_lease().await;
    if let Err(error) = quorate.flush_audit().await {
        tracing::warn!(%error, "some decisions did not reach the audit");
    }
    Ok(())
}

fn connect() -> Result<Quorate, Box<dyn Error>> {
    let mut builder = Quorate::builder(required("QUORATE_NODES")?.split(','))
        .credentials(required("QUORATE_CLIENT_ID")?, required("QUORATE_CLIENT_SECRET")?)
        .issuer(required("QUORATE_ISSUER")?)
        .lease();
    if let Some(audience) = optional("QUORATE_AUDIENCE") {
        builder = builder.audience(audience);
    }
    Ok(builder.build()?)
}

fn routes(quorate: Quorate, metrics: PrometheusHandle) -> Router {
    let readers = quorate.layer().require(Check::permission("documents", Action::Read));
    Router::new()
        .route("/me", get(me))
        // A layer can require a permission...
        .route("/documents", get(list_documents).route_layer(readers))
        .route("/documents", post(add_document))
        .route("/healthz", get(async || "ok"))
        .route("/metrics", get(async move || metrics.render()))
        .with_state(quorate)
}

async fn me(user: Principal) -> Json<Value> {
    Json(json!({ "subject": user.claims().subject }))
}

async fn list_documents() -> Json<Value> {
    Json(json!({ "documents": [] }))
}

async fn add_document(user: Principal) -> Result<Json<Value>, quorate_client::Error> {
    // ...and so can a handler, which suits one that depends on the request.
    user.require(Check::permission("documents", Action::Write)).await?;
    Ok(Json(json!({ "author": user.claims().subject })))
}

/// With buckets, which the alert on latency needs.
fn install_metrics() -> Result<PrometheusHandle, Box<dyn Error>> {
    let buckets = [0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0];
    let metrics = PrometheusBuilder::new().set_buckets(&buckets)?.install_recorder()?;
    let upkept = metrics.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            upkept.run_upkeep();
        }
    });
    Ok(metrics)
}

fn required(name: &str) -> Result<String, String> {
    optional(name).ok_or_else(|| format!("{name} must be set"))
}

fn optional(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
