//! The messages that wait to be written to one holder, so that one which does not read can still be read from.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::task::{Poll, ready};

use axum::extract::ws::{Message, WebSocket};
use futures_util::SinkExt;
use futures_util::stream::SplitSink;

use super::messages::End;

const MAX_BYTES: usize = 4 << 20;
/// About what a queued message takes beyond its text.
const OVERHEAD_BYTES: usize = 64;

pub(super) struct Outbox {
    sink: SplitSink<WebSocket, Message>,
    /// Each with its size.
    queue: VecDeque<(Message, usize)>,
    bytes: usize,
    flushed: bool,
}

impl Outbox {
    pub fn new(sink: SplitSink<WebSocket, Message>) -> Self {
        Self { sink, queue: VecDeque::new(), bytes: 0, flushed: true }
    }

    /// The message is queued even if it is one too many: the connection must end, and nothing may be left out before.
    pub fn push(&mut self, message: Message) -> Result<(), End> {
        let size = OVERHEAD_BYTES + message.to_text().map_or(0, str::len);
        self.queue.push_back((message, size));
        (self.bytes, self.flushed) = (self.bytes + size, false);
        if self.bytes <= MAX_BYTES { Ok(()) } else { Err(End::SlowReader) }
    }

    pub fn is_flushed(&self) -> bool {
        self.flushed
    }

    /// It may be cancelled, and loses nothing.
    pub async fn flush(&mut self) -> Result<(), axum::Error> {
        poll_fn(|context| {
            loop {
                ready!(self.sink.poll_ready_unpin(context))?;
                let Some((message, size)) = self.queue.pop_front() else { break };
                self.bytes -= size;
                self.sink.start_send_unpin(message)?;
            }
            ready!(self.sink.poll_flush_unpin(context))?;
            self.flushed = true;
            Poll::Ready(Ok(()))
        })
        .await
    }
}
