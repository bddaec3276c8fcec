//! A holder that does only what a story tells it to.

use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures_util::{SinkExt, StreamExt};
use quorate_harness::{Credentials, Endpoint, PATIENCE, eventually};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{WebSocketStream, client_async};

pub struct Holder {
    pub socket: WebSocketStream<TcpStream>,
    /// Every `forget` so far that a story has not taken.
    pub forgets: Vec<Value>,
    last_id: u64,
}

impl Holder {
    pub async fn connect(node: &Endpoint, client: &Credentials, name: &str) -> Self {
        Self::try_connect(node, client, name).await.unwrap()
    }

    /// A refusal is its status.
    pub async fn try_connect(node: &Endpoint, client: &Credentials, name: &str) -> Result<Self, u16> {
        let mut request = format!("ws://{}/v1/lease", node.address()).into_client_request().unwrap();
        let basic = format!("Basic {}", STANDARD.encode(format!("{}:{}", client.id, client.secret)));
        request.headers_mut().insert("authorization", basic.parse().unwrap());
        request.headers_mut().insert("x-holder-name", name.parse().unwrap());
        match client_async(request, TcpStream::connect(node.address()).await.unwrap()).await {
            Ok((socket, _)) => Ok(Self { socket, forgets: Vec::new(), last_id: 0 }),
            Err(Error::Http(refusal)) => Err(refusal.status().as_u16()),
            Err(error) => panic!("{error}"),
        }
    }

    pub async fn send(&mut self, message: Value) {
        self.socket.send(message.to_string().into()).await.unwrap();
    }

    /// The next message, or else the code and the reason of the close frame.
    pub async fn next(&mut self) -> Result<Value, (u16, String)> {
        loop {
            match timeout(PATIENCE, self.socket.next()).await.unwrap().unwrap().unwrap() {
                Message::Text(text) => return Ok(serde_json::from_str(&text).unwrap()),
                Message::Close(frame) => return Err(frame.map(|it| (it.code.into(), it.reason.to_string())).unwrap()),
                _ => {}
            }
        }
    }

    /// Sends a message under a new id, and waits for its reply.
    pub async fn ask(&mut self, mut message: Value) -> Value {
        self.last_id += 1;
        message["id"] = self.last_id.into();
        self.send(message).await;
        loop {
            match self.next().await.unwrap() {
                forget if forget["type"] == "forget" => self.forgets.push(forget),
                reply if reply["id"] == self.last_id => return reply,
                other => panic!("nobody asked for {other}"),
            }
        }
    }

    pub async fn renew(&mut self) -> u64 {
        self.ask(json!({ "type": "renew" })).await["ms"].as_u64().unwrap()
    }

    /// Waits for a lease, and says until when it could be used.
    pub async fn lease(&mut self) -> Instant {
        eventually("the holder is given a lease", async || {
            let (asked_at, ms) = (Instant::now(), self.renew().await);
            assert!(ms <= 500);
            (ms > 0).then(|| asked_at + Duration::from_millis(ms) * 7 / 8)
        })
        .await
    }

    pub async fn validate(&mut self, token: &str) -> Value {
        self.ask(json!({ "type": "validate", "request": { "token": token } })).await
    }

    pub async fn check(&mut self, token: &str, request: Value) -> Value {
        self.ask(json!({ "type": "check", "token": token, "request": request })).await
    }

    /// Validates the token, and then checks `request` if there is one, until the answer may be kept.
    pub async fn keep(&mut self, token: &str, request: Option<Value>) -> Value {
        let answer = eventually("the answer may be kept", async || {
            let answer = match request.clone() {
                Some(request) => self.check(token, request).await,
                None => self.validate(token).await,
            };
            assert_eq!(answer["status"], 200, "{answer}");
            (answer["keep_ms"] != 0).then_some(answer)
        });
        let answer = answer.await;
        self.take_forgets().await;
        answer
    }

    /// Replies to those that have come, and returns them.
    pub async fn take_forgets(&mut self) -> Vec<Value> {
        if let Some(id) = self.forgets.last().map(|last| last["id"].clone()) {
            self.send(json!({ "type": "forgot", "id": id })).await;
        }
        std::mem::take(&mut self.forgets)
    }

    /// Whether it has been told to forget each of these answers by now. A lease goes out behind every `forget`.
    pub async fn must_forget<const N: usize>(&mut self, answers: [&Value; N]) -> [bool; N] {
        self.renew().await;
        let covers = |forget: &Value, answer: &Value| match forget["tags"].as_array() {
            Some(tags) => answer["tags"].as_array().unwrap().iter().any(|tag| tags.contains(tag)),
            None => forget["all"] == true,
        };
        let forgets = self.take_forgets().await;
        answers.map(|answer| forgets.iter().any(|forget| covers(forget, answer)))
    }

    /// Replies to each `forget` until the connection is closed. Returns the code, and the first word of the reason.
    pub async fn closed(&mut self) -> (u16, String) {
        loop {
            match self.next().await {
                Ok(forget) if forget["type"] == "forget" => {
                    // The node may have stopped waiting.
                    let _ = self.socket.send(json!({ "type": "forgot", "id": forget["id"] }).to_string().into()).await;
                    self.forgets.push(forget);
                }
                Ok(_) => {}
                Err((code, reason)) => return (code, reason.split(':').next().unwrap().to_owned()),
            }
        }
    }
}
