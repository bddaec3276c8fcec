//! A reader of the revocation feed, which sees the same events over either transport.

use std::time::Instant;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_harness::{Credentials, Endpoint, PATIENCE};
use quorate_proto::public::{RevocationEvent, WatchRevocationsRequest};
use serde_json::{Value, json};
use tonic::{Request, Streaming};

use crate::operator::{text, time};
use crate::{clock, grpc};

#[derive(Debug, Clone, Copy)]
pub enum Transport {
    Sse,
    Grpc,
}

pub const TRANSPORTS: [Transport; 2] = [Transport::Sse, Transport::Grpc];

pub struct Reader {
    source: Source,
    /// What to resume from.
    pub last_id: Option<String>,
}

enum Source {
    Sse { response: reqwest::Response, unread: Vec<u8> },
    Grpc(Box<Streaming<RevocationEvent>>),
}

impl Transport {
    /// A reader that has not read anything, or the code with which it was refused.
    pub async fn open(self, node: &Endpoint, client: &Credentials, last_id: Option<&str>) -> Result<Reader, String> {
        self.open_for(node, client, None, last_id).await
    }

    /// The same, for one of the tenants that a shared client serves.
    pub async fn open_for(
        self,
        node: &Endpoint,
        client: &Credentials,
        tenant: Option<&str>,
        last_id: Option<&str>,
    ) -> Result<Reader, String> {
        let basic = basic(client);
        let source = match self {
            Self::Sse => {
                let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
                let query = tenant.map(|id| format!("?tenant={id}")).unwrap_or_default();
                let request = http.get(node.url(&format!("/v1/revocations{query}"))).header("authorization", basic);
                let request = last_id.iter().fold(request, |request, id| request.header("last-event-id", *id));
                let response = request.send().await.unwrap();
                if response.status() != 200 {
                    return Err(text(&response.json::<Value>().await.unwrap()["code"]).to_owned());
                }
                assert!(response.headers()["content-type"].as_bytes().starts_with(b"text/event-stream"));
                Source::Sse { response, unread: Vec::new() }
            }
            Self::Grpc => {
                let mut request = Request::new(WatchRevocationsRequest {
                    last_event_id: last_id.map(Into::into),
                    tenant: tenant.map(Into::into),
                });
                request.metadata_mut().insert("authorization", basic.parse().unwrap());
                let stream = grpc::connect(node).await.watch_revocations(request).await;
                Source::Grpc(Box::new(stream.map_err(|status| code_of(&status).expect("a stable code"))?.into_inner()))
            }
        };
        Ok(Reader { source, last_id: last_id.map(Into::into) })
    }

    /// A new reader, and the current set that it was given.
    pub async fn join(self, node: &Endpoint, client: &Credentials) -> (Reader, Vec<Value>) {
        let mut reader = self.open(node, client, None).await.unwrap();
        assert_eq!(reader.next().await.unwrap()["type"], "reset");
        let current = reader.catch_up().await;
        (reader, current)
    }
}

impl Reader {
    /// The next event of any type, or `None` once the connection has ended. A gRPC status is given as an `error`.
    pub async fn next(&mut self) -> Option<Value> {
        let event = tokio::time::timeout(PATIENCE, self.source.next()).await.expect("the feed is silent")?;
        if let Some(id) = event["id"].as_str().filter(|id| !id.is_empty()) {
            self.last_id = Some(id.to_owned());
        }
        Some(event)
    }

    /// The events up to a heartbeat that vouches for all that was acknowledged before this call.
    pub async fn catch_up(&mut self) -> Vec<Value> {
        clock::tick();
        let (now, started, mut events) = (clock::wall_time(), Instant::now(), Vec::new());
        loop {
            let event = self.next().await.unwrap_or_else(|| panic!("the feed ended after {events:#?}"));
            assert!(event["type"] != "error" && started.elapsed() < PATIENCE, "{event} after {events:#?}");
            if event["type"] != "heartbeat" {
                events.push(event);
            } else if time(&event["as_of"]) >= now {
                return events;
            }
        }
    }

    /// Everything up to the end of the stream, which is expected to come.
    pub async fn rest(&mut self) -> Vec<Value> {
        let (started, mut events) = (Instant::now(), Vec::new());
        while let Some(event) = self.next().await {
            assert!(started.elapsed() < PATIENCE, "the feed goes on: {event}");
            events.push(event);
        }
        events
    }
}

impl Source {
    async fn next(&mut self) -> Option<Value> {
        match self {
            Self::Sse { response, unread } => loop {
                let Some(end) = unread.windows(2).position(|pair| pair == b"\n\n") else {
                    unread.extend(response.chunk().await.ok()??);
                    continue;
                };
                if let Some(event) = from_sse(&String::from_utf8(unread.drain(..end + 2).collect()).unwrap()) {
                    return Some(event);
                }
            },
            Self::Grpc(stream) => match stream.message().await {
                Ok(event) => event.map(from_grpc),
                Err(status) => Some(json!({ "type": "error", "code": code_of(&status)?, "detail": status.message() })),
            },
        }
    }
}

pub fn basic(client: &Credentials) -> String {
    format!("Basic {}", STANDARD.encode(format!("{}:{}", client.id, client.secret)))
}

/// The two parts of an event's id.
pub fn epoch_and_number(id: &str) -> (&str, u64) {
    id.rsplit_once('-').and_then(|(epoch, number)| Some((epoch, number.parse().ok()?))).expect(id)
}

fn from_sse(block: &str) -> Option<Value> {
    let field = |name: &str| block.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).map(str::trim);
    let mut event: Value = serde_json::from_str(field("data")?).unwrap();
    assert_eq!(event["type"].as_str(), field("event"), "{block}");
    assert_eq!(event["id"].as_str().unwrap_or_default(), field("id").unwrap_or_default(), "{block}");
    event.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    Some(event)
}

fn from_grpc(event: RevocationEvent) -> Value {
    let mut event = json!({
        "id": event.id, "type": event.r#type, "tenant_id": event.tenant_id, "at": event.at,
        "expires_at": event.expires_at, "session_id": event.session_id, "subject": event.subject,
        "client_id": event.client_id, "reason": event.reason, "jti": event.jti, "jti_prefix": event.jti_prefix,
        "kid": event.kid, "as_of": event.as_of, "elapsed_ms": event.elapsed_ms, "share_id": event.share_id,
        "tenants": Some(event.tenants).filter(|tenants| !tenants.is_empty()),
    });
    event.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    event
}

/// A status without a code was made by the client, for a broken connection.
fn code_of(status: &tonic::Status) -> Option<String> {
    Some(status.metadata().get("quorate-code")?.to_str().unwrap().to_owned())
}
