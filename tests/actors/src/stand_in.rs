//! A server on loopback that stands in for a tenant's webhook receiver, backend or provider.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use axum::http::{HeaderMap, StatusCode};
use axum::{Json, Router};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use hyper_util::service::TowerToHyperService;
use quorate_harness::eventually;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

/// Gives every request the same answer, at first a 200, and remembers it.
pub struct StandIn {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
    server: JoinHandle<()>,
}

#[derive(Debug, Clone)]
pub struct Call {
    pub headers: HeaderMap,
    pub body: String,
    pub answered: u16,
    pub at: Instant,
}

struct State {
    answer: (u16, Value),
    headers: HeaderMap,
    /// A body with this text gets this status instead.
    allergy: Option<(String, u16)>,
    calls: Vec<Call>,
}

impl StandIn {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let state = State { answer: (200, json!({})), headers: HeaderMap::new(), allergy: None, calls: Vec::new() };
        let state = Arc::new(Mutex::new(state));
        let shared = state.clone();
        let router = Router::new().fallback(move |headers: HeaderMap, body: String| {
            let mut state = shared.lock().unwrap();
            let (usual, reply) = state.answer.clone();
            let allergy = state.allergy.as_ref().filter(|(text, _)| body.contains(text));
            let answered = allergy.map_or(usual, |(_, status)| *status);
            state.calls.push(Call { headers, body, answered, at: Instant::now() });
            std::future::ready((StatusCode::from_u16(answered).unwrap(), state.headers.clone(), Json(reply)))
        });
        let address = listener.local_addr().unwrap();
        let server = tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let service = TowerToHyperService::new(router.clone());
                tokio::spawn(async move {
                    let builder = Builder::new(TokioExecutor::new());
                    // A node that is killed breaks its connections.
                    let _ = builder.serve_connection(TokioIo::new(stream), service).await;
                });
            }
        });
        Self { address, state, server }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub fn answer(&self, status: u16, body: Value) {
        self.state.lock().unwrap().answer = (status, body);
    }

    /// Adds a header to every answer.
    pub fn say(&self, name: &'static str, value: &str) {
        self.state.lock().unwrap().headers.insert(name, value.parse().unwrap());
    }

    /// Gives `status` to each request whose body has `text`.
    pub fn choke_on(&self, text: &str, status: u16) {
        self.state.lock().unwrap().allergy = Some((text.to_owned(), status));
    }

    pub fn calls(&self) -> Vec<Call> {
        self.state.lock().unwrap().calls.clone()
    }

    /// Waits for at least `count` calls.
    pub async fn called(&self, count: usize) -> Vec<Call> {
        eventually(&format!("{count} calls have come"), async || Some(self.calls()).filter(|c| c.len() >= count)).await
    }

    /// Waits until it has accepted a webhook's event about `subject`, and gives all that it has accepted.
    pub async fn accepted_up_to(&self, subject: &str) -> Vec<Value> {
        eventually(&format!("an event about {subject} is delivered"), async || {
            let events: Vec<_> =
                self.calls().iter().filter(|call| call.answered < 300).flat_map(Call::events).collect();
            events.iter().any(|event| event["subject"] == subject).then_some(events)
        })
        .await
    }
}

impl Call {
    pub fn events(&self) -> Vec<Value> {
        serde_json::from_str::<Value>(&self.body).unwrap()["events"].as_array().expect("a list of events").clone()
    }

    /// The token of a back-channel logout.
    pub fn logout_token(&self) -> &str {
        self.body.strip_prefix("logout_token=").expect("a form with one field")
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.server.abort();
    }
}
