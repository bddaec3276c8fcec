//! Just enough HTTP/1.1 to load a node cheaply, and to tell a request that was never sent from one that may have been.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};

const MAX_REPLY_BYTES: usize = 4 << 20;

/// One kept-alive connection, made again after any failure. It never repeats a request.
pub struct Client {
    address: SocketAddr,
    patience: Duration,
    stream: Option<TcpStream>,
}

pub struct Request(String);

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub body: String,
    head: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Silence {
    NotSent,
    TimedOut,
    Disconnected,
}

impl Client {
    pub fn new(address: SocketAddr, patience: Duration) -> Self {
        Self { address, patience, stream: None }
    }

    pub async fn send(&mut self, request: &Request) -> Result<Reply, Silence> {
        let deadline = Instant::now() + self.patience;
        let mut stream = match self.stream.take() {
            Some(stream) => stream,
            None => {
                let connected = timeout_at(deadline, TcpStream::connect(self.address)).await;
                connected.ok().and_then(Result::ok).ok_or(Silence::NotSent)?
            }
        };
        let reply = timeout_at(deadline, exchange(&mut stream, request)).await;
        let reply = reply.map_err(|_| Silence::TimedOut)?.map_err(|_| Silence::Disconnected)?;
        self.stream = Some(stream);
        Ok(reply)
    }
}

impl Request {
    /// Each line of `headers` ends in CRLF.
    pub fn new(method: &str, path: &str, headers: &str, body: &str) -> Self {
        let kind = if path.starts_with("/oauth/") { "x-www-form-urlencoded" } else { "json" };
        let length = body.len();
        Self(format!(
            "{method} {path} HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/{kind}\r\n\
             content-length: {length}\r\n{headers}\r\n{body}"
        ))
    }
}

impl Reply {
    /// Null if the body is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_default()
    }

    /// The values of the header `name`, which is in lower case.
    pub fn headers(&self, name: &str) -> impl Iterator<Item = &str> {
        self.head.lines().filter_map(move |line| line.strip_prefix(name)?.strip_prefix(": "))
    }
}

async fn exchange(stream: &mut TcpStream, request: &Request) -> io::Result<Reply> {
    stream.write_all(request.0.as_bytes()).await?;
    let mut received = Vec::with_capacity(4096);
    while received.len() < MAX_REPLY_BYTES && stream.read_buf(&mut received).await? > 0 {
        if let Some(reply) = parse(&received) {
            return Ok(reply);
        }
    }
    Err(io::ErrorKind::UnexpectedEof.into())
}

/// `None` until the whole reply has arrived.
fn parse(received: &[u8]) -> Option<Reply> {
    let (head, body) = str::from_utf8(received).ok()?.split_once("\r\n\r\n")?;
    let status = head.get(9..12)?.parse().ok()?;
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let body = body.get(..length.or((status == 204).then_some(0))?)?;
    Some(Reply { status, body: body.to_owned(), head: head.to_owned() })
}
