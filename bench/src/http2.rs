//! Just enough HTTP/2 for unary gRPC calls to one method, at a fraction of a general client's CPU cost.
//!
//! A reply's headers are not decoded. A call that fails has no message, and that is how it is told from one that works.
//! No more is ever in flight than the least window that a server may give, so its updates are not followed.

use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
// RFC 9113 §6
const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const PING: u8 = 6;
const GOAWAY: u8 = 7;
const WINDOW_UPDATE: u8 = 8;
const END_STREAM: u8 = 1;
const ACK: u8 = 1;
const END_HEADERS: u8 = 4;
const FRAME_HEAD_BYTES: usize = 9;
/// A flag for compression, and a length.
const MESSAGE_HEAD_BYTES: usize = 5;
const WINDOW_BYTES: u32 = 1 << 29;
/// RFC 7541 §2.3.3: the index of the newest entry of the dynamic table.
const NEWEST_ENTRY: u8 = 62;

pub struct Channel {
    stream: TcpStream,
    /// As the next call sends them: in full at first, and then by their places in the server's table.
    headers: Vec<u8>,
    indexed: Vec<u8>,
    next_id: u32,
    unsent: Vec<u8>,
    received: Vec<u8>,
    /// Bytes of messages that have come since the window was last opened.
    taken: u32,
}

/// What has come of a call.
#[derive(Debug, PartialEq)]
pub enum Event<'a> {
    Message(&'a [u8]),
    End,
}

#[derive(Debug, PartialEq)]
struct Frame<'a> {
    kind: u8,
    flags: u8,
    id: u32,
    payload: &'a [u8],
}

impl Channel {
    pub async fn open(address: SocketAddr, path: &str, authorization: Option<&str>) -> io::Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        let named = [(":path", path), (":authority", "localhost"), ("content-type", "application/grpc")];
        let named = named.into_iter().chain([("te", "trailers")]).chain(authorization.map(|it| ("authorization", it)));
        let (headers, indexed) = encode_headers(&named.collect::<Vec<_>>())?;
        let mut unsent = PREFACE.to_vec();
        write_frame(&mut unsent, SETTINGS, 0, 0, &[]);
        write_frame(&mut unsent, WINDOW_UPDATE, 0, 0, &[&(2 * WINDOW_BYTES).to_be_bytes()]);
        Ok(Self { stream, headers, indexed, next_id: 1, unsent, received: Vec::with_capacity(64 << 10), taken: 0 })
    }

    /// Queues a call, and gives its id.
    pub fn call(&mut self, message: &[u8]) -> u32 {
        let id = self.next_id;
        self.next_id += 2;
        write_frame(&mut self.unsent, HEADERS, END_HEADERS, id, &[&self.headers]);
        write_frame(&mut self.unsent, DATA, END_STREAM, id, &[&[0], &(message.len() as u32).to_be_bytes(), message]);
        self.headers.clone_from(&self.indexed);
        id
    }

    /// Sends what is queued, waits for something to arrive, and tells `seen` of it with its call's id.
    pub async fn exchange(&mut self, mut seen: impl FnMut(u32, Event<'_>)) -> io::Result<()> {
        self.stream.write_all(&self.unsent).await?;
        self.unsent.clear();
        if self.stream.read_buf(&mut self.received).await? == 0 {
            return Err(io::Error::other("the server closed the connection"));
        }
        let mut rest = self.received.as_slice();
        while let Some(Frame { kind, flags, id, payload }) = Frame::take(&mut rest) {
            match kind {
                DATA => {
                    self.taken += payload.len() as u32;
                    payload.get(MESSAGE_HEAD_BYTES..).into_iter().for_each(|it| seen(id, Event::Message(it)));
                }
                HEADERS if flags & END_STREAM != 0 => seen(id, Event::End),
                SETTINGS if flags & ACK == 0 => write_frame(&mut self.unsent, SETTINGS, ACK, 0, &[]),
                PING if flags & ACK == 0 => write_frame(&mut self.unsent, PING, ACK, 0, &[payload]),
                RST_STREAM | GOAWAY => return Err(io::Error::other(format!("the server broke off: {payload:?}"))),
                _ => {}
            }
        }
        self.received.drain(..self.received.len() - rest.len());
        if self.taken >= WINDOW_BYTES {
            write_frame(&mut self.unsent, WINDOW_UPDATE, 0, 0, &[&std::mem::take(&mut self.taken).to_be_bytes()]);
        }
        Ok(())
    }
}

impl<'a> Frame<'a> {
    /// Takes the first frame from `bytes`, if all of it is there.
    fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let (&[high, middle, low, kind, flags, id @ ..], rest) = bytes.split_first_chunk::<FRAME_HEAD_BYTES>()?;
        let (payload, rest) = rest.split_at_checked(u32::from_be_bytes([0, high, middle, low]) as usize)?;
        *bytes = rest;
        Some(Self { kind, flags, id: u32::from_be_bytes(id), payload })
    }
}

fn write_frame(out: &mut Vec<u8>, kind: u8, flags: u8, id: u32, parts: &[&[u8]]) {
    let length = parts.iter().map(|part| part.len() as u32).sum::<u32>();
    out.extend_from_slice(&length.to_be_bytes()[1..]);
    out.extend([kind, flags]);
    out.extend(id.to_be_bytes());
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

/// A block that adds each header to the server's table, and one that names them there (RFC 7541 §6.1, §6.2.1).
fn encode_headers(headers: &[(&str, &str)]) -> io::Result<(Vec<u8>, Vec<u8>)> {
    const POST_BY_HTTP: [u8; 2] = [0x83, 0x86];
    let (mut first, mut later) = (POST_BY_HTTP.to_vec(), POST_BY_HTTP.to_vec());
    for (name, value) in headers {
        first.push(0x40);
        for text in [name, value] {
            let length = u8::try_from(text.len()).ok().filter(|length| *length < 0x7f);
            first.push(length.ok_or_else(|| io::Error::other("a header is too long"))?);
            first.extend(text.as_bytes());
        }
    }
    later.extend((0..headers.len() as u8).rev().map(|age| 0x80 | (NEWEST_ENTRY + age)));
    Ok((first, later))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_is_taken_only_once_it_is_whole() {
        let mut bytes = Vec::new();
        write_frame(&mut bytes, DATA, END_STREAM, 7, &[b"ab", &[b'c'; 300]]);
        assert!((0..bytes.len()).all(|cut| Frame::take(&mut &bytes[..cut]).is_none()));

        let mut rest = bytes.as_slice();
        let expected = Frame { kind: DATA, flags: END_STREAM, id: 7, payload: &bytes[FRAME_HEAD_BYTES..] };
        assert_eq!((Frame::take(&mut rest), rest.len()), (Some(expected), 0));
    }
}
