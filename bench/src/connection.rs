//! Just enough HTTP/1.1 to talk to a node over a kept-alive socket, at a fraction of a general client's CPU cost.
//!
//! A reply must have a `Content-Length`, or be a 204. Anything else is an error rather than a guess.

use std::io;
use std::net::SocketAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_harness::Credentials;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

pub const JSON: &str = "application/json";
pub const FORM: &str = "application/x-www-form-urlencoded";

const MAX_REPLY_BYTES: usize = 1 << 20;

pub struct Connection {
    stream: TcpStream,
    received: Vec<u8>,
}

pub struct Reply<'a> {
    pub status: u16,
    pub body: &'a [u8],
}

/// The part of a request that is the same every time.
pub struct Route(String);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Head {
    status: u16,
    body_start: usize,
    body_end: usize,
}

impl Connection {
    pub async fn open(address: SocketAddr) -> io::Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        Ok(Self { stream, received: Vec::with_capacity(16 << 10) })
    }

    /// After an error the connection is out of step, and must not be used again.
    pub async fn exchange(&mut self, request: &[u8]) -> io::Result<Reply<'_>> {
        self.stream.write_all(request).await?;
        self.received.clear();
        while self.received.len() < MAX_REPLY_BYTES {
            if self.stream.read_buf(&mut self.received).await? == 0 {
                return Err(io::Error::other("the node closed the connection"));
            }
            let Some(head) = Head::parse(&self.received)? else { continue };
            if self.received.len() > head.body_end {
                return Err(io::Error::other("a reply is longer than its Content-Length"));
            }
            if self.received.len() == head.body_end {
                return Ok(Reply { status: head.status, body: &self.received[head.body_start..] });
            }
        }
        Err(io::Error::other("a reply is too large"))
    }
}

impl Route {
    pub fn post(path: &str, content_type: &str) -> Self {
        Self(format!("POST {path} HTTP/1.1\r\nhost: localhost\r\ncontent-type: {content_type}\r\n"))
    }

    pub fn delete(path: &str) -> Self {
        Self(format!("DELETE {path} HTTP/1.1\r\nhost: localhost\r\n"))
    }

    pub fn basic(self, client: &Credentials) -> Self {
        Self(format!("{}authorization: {}\r\n", self.0, basic(client)))
    }

    pub fn bearer(self, token: &str) -> Self {
        Self(format!("{}authorization: Bearer {token}\r\n", self.0))
    }

    pub fn request(&self, body: &str) -> Vec<u8> {
        format!("{}content-length: {}\r\n\r\n{body}", self.0, body.len()).into_bytes()
    }
}

impl Head {
    /// `None` until the whole head has arrived.
    fn parse(received: &[u8]) -> io::Result<Option<Self>> {
        let (mut status, mut length, mut body_start) = (None, None::<u32>, 0);
        for line in received.split_inclusive(|byte| *byte == b'\n') {
            body_start += line.len();
            if line == b"\r\n" {
                let status = status.ok_or_else(|| io::Error::other("a reply is not HTTP/1.1"))?;
                let length = length.or((status == 204).then_some(0));
                let length = length.ok_or_else(|| io::Error::other("a reply has no Content-Length"))?;
                return Ok(Some(Self { status, body_start, body_end: body_start + length as usize }));
            }
            status = status.or_else(|| number_after(b"HTTP/1.1", line));
            length = length.or_else(|| number_after(b"content-length:", line));
        }
        Ok(None)
    }
}

/// The value of an `Authorization` header.
pub fn basic(Credentials { id, secret }: &Credentials) -> String {
    format!("Basic {}", STANDARD.encode(format!("{id}:{secret}")))
}

fn number_after<T: std::str::FromStr>(prefix: &[u8], line: &[u8]) -> Option<T> {
    let (_, rest) = line.split_at_checked(prefix.len()).filter(|(start, _)| start.eq_ignore_ascii_case(prefix))?;
    str::from_utf8(rest).ok()?.split_ascii_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_head_is_read_only_once_it_is_whole() {
        let head = b"HTTP/1.1 201 Created\r\nContent-Length: 12\r\nx: y\r\n\r\n";
        for cut in 0..head.len() {
            assert_eq!(Head::parse(&head[..cut]).unwrap(), None);
        }
        let expected = Head { status: 201, body_start: head.len(), body_end: head.len() + 12 };
        assert_eq!(Head::parse(head).unwrap(), Some(expected));
    }

    #[test]
    fn a_reply_of_unknown_length_is_an_error() {
        assert!(Head::parse(b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n").is_err());
        assert!(Head::parse(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap().is_some());
    }
}
