//! One client's connection to a node, with the same calls over each protocol.

use std::convert::Infallible;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::Request;
use hyper::body::Frame;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use prost::Message;
use quorate_actors::operator::text;
use quorate_harness::{Credentials, Endpoint, PATIENCE};
use quorate_proto::public::{OpenSessionRequest, RevokeRequest, TokenResponse};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::sync::Mutex;

const JSON: &str = "application/json";
const GRPC: &str = "application/grpc";

/// A flag and a length come before each gRPC message.
const PREFIX_BYTES: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Http1,
    Http2,
    Grpc,
}

pub const PROTOCOLS: [Protocol; 3] = [Protocol::Http1, Protocol::Http2, Protocol::Grpc];

/// Why a call failed: the node's code, or [`CLOSED`].
pub type Refusal = String;

pub const OVERLOADED: &str = "overloaded";
pub const CLOSED: &str = "the connection was closed";

type Body = UnsyncBoxBody<Bytes, Infallible>;

/// Clones share the connection. It is never opened again.
#[derive(Clone)]
pub struct Caller {
    protocol: Protocol,
    sender: Sender,
    authorization: String,
}

#[derive(Clone)]
enum Sender {
    Http1(Arc<Mutex<http1::SendRequest<Body>>>),
    Http2(http2::SendRequest<Body>),
}

impl Protocol {
    pub async fn connect(self, node: &Endpoint, Credentials { id, secret }: &Credentials) -> Caller {
        let stream = TcpStream::connect(node.address()).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let sender = if self == Self::Http1 {
            let (sender, connection) = http1::handshake(TokioIo::new(stream)).await.unwrap();
            tokio::spawn(connection);
            Sender::Http1(Arc::new(Mutex::new(sender)))
        } else {
            let (sender, connection) = http2::handshake(TokioExecutor::new(), TokioIo::new(stream)).await.unwrap();
            tokio::spawn(connection);
            Sender::Http2(sender)
        };
        Caller { protocol: self, sender, authorization: format!("Basic {}", STANDARD.encode(format!("{id}:{secret}"))) }
    }

    /// `count` callers that may all have a request under way, on as few connections as that takes.
    pub async fn crowd(self, count: usize, node: &Endpoint, client: &Credentials) -> Vec<Caller> {
        let (sharing, mut crowd) = (if self == Self::Http1 { 1 } else { 100 }, Vec::new());
        while crowd.len() < count {
            crowd.extend(std::iter::repeat_n(self.connect(node, client).await, sharing.min(count - crowd.len())));
        }
        crowd
    }
}

impl Caller {
    /// Gives the access token.
    pub async fn open_session(&self, subject: &str) -> Result<String, Refusal> {
        if self.protocol == Protocol::Grpc {
            let request = OpenSessionRequest { subject: subject.into(), ..Default::default() };
            let reply = self.call("OpenSession", request).await?;
            return Ok(TokenResponse::decode(&reply[PREFIX_BYTES..]).unwrap().access_token);
        }
        let reply = self.post("/v1/sessions", JSON, whole(json!({ "subject": subject }).to_string())).await?;
        Ok(text(&serde_json::from_slice::<Value>(&reply).unwrap()["access_token"]).to_owned())
    }

    pub async fn revoke(&self, token: &str) -> Result<(), Refusal> {
        if self.protocol == Protocol::Grpc {
            return self.call("Revoke", RevokeRequest { token: token.into() }).await.map(drop);
        }
        self.post("/oauth/revoke", "application/x-www-form-urlencoded", whole(format!("token={token}"))).await.map(drop)
    }

    /// Sends all but the last byte of a request to validate, and waits until the node gives up on it.
    pub async fn never_finish(&self, bytes: usize) -> Refusal {
        let (mut content, mut path, mut content_type) = (vec![b' '; bytes - 1], "/v1/validate", JSON);
        if self.protocol == Protocol::Grpc {
            content[..PREFIX_BYTES].copy_from_slice(&prefix(bytes - PREFIX_BYTES));
            (path, content_type) = ("/quorate.v1.Tokens/Validate", GRPC);
        }
        let frames = stream::iter([Ok(Frame::data(content.into()))]).chain(stream::pending());
        self.post(path, content_type, StreamBody::new(frames).boxed_unsync()).await.unwrap_err()
    }

    pub fn is_closed(&self) -> bool {
        match &self.sender {
            Sender::Http1(sender) => sender.try_lock().is_ok_and(|sender| sender.is_closed()),
            Sender::Http2(sender) => sender.is_closed(),
        }
    }

    async fn call(&self, method: &str, message: impl Message) -> Result<Bytes, Refusal> {
        let framed = [&prefix(message.encoded_len())[..], &message.encode_to_vec()].concat();
        self.post(&format!("/quorate.v1.Tokens/{method}"), GRPC, whole(framed)).await
    }

    async fn post(&self, path: &str, content_type: &str, body: Body) -> Result<Bytes, Refusal> {
        let request = Request::post(format!("http://localhost{path}")).header("content-type", content_type);
        let request = request.header("authorization", &self.authorization).body(body).unwrap();
        let exchange = async {
            let reply = match &self.sender {
                Sender::Http1(sender) => {
                    let mut sender = sender.lock().await;
                    sender.ready().await?;
                    sender.send_request(request).await?
                }
                Sender::Http2(sender) => sender.clone().send_request(request).await?,
            };
            let (head, body) = reply.into_parts();
            Ok::<_, hyper::Error>((head, body.collect().await?.to_bytes()))
        };
        let reply = tokio::time::timeout(PATIENCE, exchange).await.expect("a reply");
        let (head, body) = reply.map_err(|_| CLOSED)?;
        if let Some(status) = head.headers.get("grpc-status") {
            let code = head.headers.get("quorate-code").unwrap_or_else(|| panic!("no code in {head:?}"));
            assert!(code != OVERLOADED || status == "14", "an overload is UNAVAILABLE: {head:?}");
            return Err(code.to_str().unwrap().to_owned());
        }
        if head.status.is_success() {
            return Ok(body);
        }
        assert!(head.status != 503 || head.headers.contains_key("retry-after"), "{head:?}");
        let problem: Value = serde_json::from_slice(&body).unwrap();
        Err(text(problem.get("code").unwrap_or(&problem["error"])).to_owned())
    }
}

fn whole(content: impl Into<Bytes>) -> Body {
    Full::new(content.into()).boxed_unsync()
}

fn prefix(length: usize) -> [u8; PREFIX_BYTES] {
    let [a, b, c, d] = u32::try_from(length).unwrap().to_be_bytes();
    [0, a, b, c, d]
}
