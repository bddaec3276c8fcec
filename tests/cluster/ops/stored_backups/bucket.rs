//! A stand-in for an S3 server that can be made to hang, refuse, or damage what it holds. It also hands out credentials.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::Router;
use axum::body::to_bytes;
use axum::extract::{Request, State};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use quorate_harness::{Blueprint, eventually};
use quorate_service::infra::CREDENTIAL_VARIABLES;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::watch;

pub const SECRET_KEY: &str = "the-secret-access-key";
pub const SESSION_TOKEN: &str = "the-session-token";

#[derive(Clone)]
pub struct Bucket {
    pub url: String,
    inner: Arc<Mutex<Inner>>,
    /// While it is set, a `PUT` is stored and not answered.
    holding: watch::Sender<bool>,
}

#[derive(Default)]
pub struct Inner {
    pub objects: BTreeMap<String, Vec<u8>>,
    /// Each request's method, path and `Authorization`.
    pub calls: Vec<String>,
    /// As S3 does, its refusal quotes the request.
    pub refuses: Option<Method>,
    pub changes_reads: Option<fn(&mut Vec<u8>)>,
}

impl Bucket {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let bucket = Self { url, inner: Arc::default(), holding: watch::Sender::new(false) };
        tokio::spawn(axum::serve(listener, Router::new().fallback(answer).with_state(bucket.clone())).into_future());
        bucket
    }

    /// With no credentials, whatever this process has, and with this server for the metadata service too.
    pub fn without_credentials(&self, nodes: Blueprint) -> Blueprint {
        let nodes = CREDENTIAL_VARIABLES.iter().fold(nodes, |nodes, variable| nodes.env(variable, ""));
        nodes
            .env("AWS_EC2_METADATA_SERVICE_ENDPOINT", &self.url)
            .flag("--backup-to", "s3://bucket/nightly")
            .flag("--backup-s3-endpoint", &self.url)
            .flag("--backup-interval", super::ONCE)
    }

    pub fn serving(&self, nodes: Blueprint) -> Blueprint {
        self.without_credentials(nodes)
            .env("AWS_ACCESS_KEY_ID", "STATIC")
            .env("AWS_SECRET_ACCESS_KEY", SECRET_KEY)
            .env("AWS_SESSION_TOKEN", SESSION_TOKEN)
    }

    pub fn lock(&self) -> MutexGuard<'_, Inner> {
        self.inner.lock().unwrap()
    }

    pub fn hold_writes(&self, holding: bool) {
        self.holding.send_replace(holding);
    }

    pub fn names(&self) -> Vec<String> {
        self.lock().objects.keys().cloned().collect()
    }

    pub async fn has_any(&self) -> String {
        eventually("the bucket has an object", async || self.names().pop()).await
    }

    pub async fn comes_to_hold(&self, names: &[&str]) {
        eventually(&format!("the bucket has only {names:?}"), async || (self.names() == names).then_some(())).await;
    }
}

async fn answer(State(bucket): State<Bucket>, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let Ok(body) = to_bytes(body, usize::MAX).await else { return StatusCode::BAD_REQUEST.into_response() };
    let (method, path) = (head.method, head.uri.path());
    let authorization = head.headers.get("authorization").map_or("", |value| value.to_str().unwrap());
    let response = {
        let mut inner = bucket.lock();
        inner.calls.push(format!("{method} {path} {authorization}"));
        match (method.as_str(), path.strip_prefix("/bucket/nightly/")) {
            _ if !path.starts_with("/bucket") => return credentials(path),
            _ if inner.refuses.as_ref() == Some(&method) => {
                let quoted = format!("<Error><Code>AccessDenied</Code><Request>{:?}</Request></Error>", head.headers);
                return (StatusCode::FORBIDDEN, quoted.replace("Sensitive", SESSION_TOKEN)).into_response();
            }
            (_, None) => listing(&inner.objects).into_response(),
            ("PUT", Some(name)) => {
                inner.objects.insert(name.to_owned(), body.to_vec());
                [("etag", "\"1\"")].into_response()
            }
            ("DELETE", Some(name)) => {
                inner.objects.remove(name);
                StatusCode::NO_CONTENT.into_response()
            }
            (_, Some(name)) => {
                let Some(mut object) = inner.objects.get(name).cloned() else {
                    return StatusCode::NOT_FOUND.into_response();
                };
                inner.changes_reads.inspect(|change| change(&mut object));
                ([("etag", "\"1\""), ("last-modified", "Thu, 01 Jan 2026 00:00:00 GMT")], object).into_response()
            }
        }
    };
    if method == Method::PUT {
        bucket.holding.subscribe().wait_for(|holding| !holding).await.unwrap();
    }
    response
}

fn listing(objects: &BTreeMap<String, Vec<u8>>) -> String {
    let entry = |(name, bytes): (&String, &Vec<u8>)| {
        let (size, time) = (bytes.len(), "<LastModified>2026-01-01T00:00:00Z</LastModified>");
        format!("<Contents><Key>nightly/{name}</Key><Size>{size}</Size>{time}</Contents>")
    };
    format!("<ListBucketResult>{}</ListBucketResult>", objects.iter().map(entry).collect::<String>())
}

/// As a container's agent answers at `/container`, and the metadata service elsewhere.
fn credentials(path: &str) -> Response {
    let of = |id| {
        let expiry = "2100-01-01T00:00:00Z";
        json!({ "AccessKeyId": id, "SecretAccessKey": SECRET_KEY, "Token": SESSION_TOKEN, "Expiration": expiry })
    };
    match path {
        "/container" => axum::Json(of("CONTAINER")).into_response(),
        "/latest/meta-data/iam/security-credentials/role" => axum::Json(of("INSTANCE")).into_response(),
        _ => "role".into_response(),
    }
}
