//! Opening the WebSocket to one node.

use std::sync::Arc;
use std::time::Duration;

use reqwest::header::{CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION, UPGRADE};
use reqwest::{StatusCode, Upgraded};
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::client::generate_key;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use crate::BuildError;
use crate::nodes::{Nodes, Reply};
use crate::service_tokens::Credentials;
use crate::tls::Tls;

const MAX_MESSAGE_BYTES: usize = 4 << 20;
const BUFFER_BYTES: usize = 16 << 10;
const MAX_NAME_BYTES: usize = 128;

pub(crate) struct Dialer {
    nodes: Arc<Nodes>,
    /// One of its own, because a WebSocket cannot begin on HTTP/2.
    http: reqwest::Client,
    credentials: Credentials,
    name: String,
}

pub(super) struct Socket {
    /// Its place in the list of nodes.
    pub node: usize,
    pub frames: WebSocketStream<Upgraded>,
}

pub(super) enum Failure {
    Unavailable,
    /// The node is of a release that has none.
    NoLeases,
    /// Any other node would say the same.
    Refused(String),
}

impl Dialer {
    pub fn new(
        nodes: Arc<Nodes>,
        tls: &Tls,
        credentials: Credentials,
        name: Option<String>,
    ) -> Result<Self, BuildError> {
        let name = name.unwrap_or_else(host_and_process);
        if name.len() > MAX_NAME_BYTES || !name.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            return Err(BuildError::new("a holder's name may have up to 128 printable ASCII characters"));
        }
        Ok(Self {
            http: tls.http_client(nodes.any_https(), reqwest::ClientBuilder::http1_only)?,
            nodes,
            credentials,
            name,
        })
    }

    pub(super) fn node_count(&self) -> usize {
        self.nodes.count()
    }

    pub(super) fn timeout(&self) -> Duration {
        self.nodes.timeout()
    }

    /// Has calls by HTTP try that node last.
    pub(super) fn note_failure(&self, node: usize) {
        self.nodes.note_failure(node);
    }

    pub(super) async fn dial(&self, node: usize) -> Result<Socket, Failure> {
        let dialled = timeout(self.timeout(), self.upgrade(node)).await.ok().flatten();
        let upgraded = dialled.unwrap_or_else(|| {
            self.note_failure(node);
            Err(Failure::Unavailable)
        })?;
        let config = WebSocketConfig::default()
            .read_buffer_size(BUFFER_BYTES)
            .max_message_size(Some(MAX_MESSAGE_BYTES))
            .max_frame_size(Some(MAX_MESSAGE_BYTES));
        Ok(Socket { node, frames: WebSocketStream::from_raw_socket(upgraded, Role::Client, Some(config)).await })
    }

    /// The first node ahead of `node` in the list that takes this holder.
    pub(super) async fn dial_before(&self, node: usize) -> Option<Socket> {
        for earlier in 0..node {
            if let Ok(socket) = self.dial(earlier).await {
                return Some(socket);
            }
        }
        None
    }

    /// RFC 6455 §4.1. `None` if the node did not answer.
    async fn upgrade(&self, node: usize) -> Option<Result<Upgraded, Failure>> {
        let key = generate_key();
        let request = self.credentials.sign(self.http.get(self.nodes.url(node, "/v1/lease")));
        let request =
            request.header(CONNECTION, "upgrade").header(UPGRADE, "websocket").header("x-holder-name", &self.name);
        let response = request.header(SEC_WEBSOCKET_VERSION, "13").header(SEC_WEBSOCKET_KEY, &key).send().await.ok()?;
        Some(match response.status() {
            StatusCode::SWITCHING_PROTOCOLS => {
                (*response.headers().get(SEC_WEBSOCKET_ACCEPT)? == derive_accept_key(key.as_bytes())).then_some(())?;
                Ok(response.upgrade().await.ok()?)
            }
            StatusCode::NOT_FOUND => Err(Failure::NoLeases),
            StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                Err(Failure::Refused(Reply::read(response).await.ok()?.accepted().err()?.to_string()))
            }
            _ => Err(Failure::Unavailable),
        })
    }
}

fn host_and_process() -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").or_else(|_| std::env::var("HOSTNAME"));
    let host: String = host.unwrap_or_default().chars().filter(char::is_ascii_graphic).take(100).collect();
    format!("{host}/{}", std::process::id())
}
