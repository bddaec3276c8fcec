//! A request's body as it arrives, within the budget and the time that it has.
//!
//! A small body that is there when it is asked for, as nearly all are, needs no charge and no timer.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::BoxError;
use bytes::{Bytes, BytesMut};
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::time::Sleep;
use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

use super::budget::{Budget, Charge, SMALL_BYTES};
use super::connection::Connection;
use crate::cut::Cut;

/// About what a waiting request takes beyond its own bytes.
const OVERHEAD_BYTES: usize = 4 << 10;

/// What every body is held to.
pub(super) struct Terms {
    pub budget: Budget,
    /// No reader keeps more of a body than this.
    pub max_bytes: usize,
    pub timeout: Duration,
}

/// The handler reads from one clone. The server keeps another until the reply, and with it the charge.
#[derive(Clone)]
pub(super) struct Intake(Arc<Mutex<State>>);

type Next = Option<Result<Frame<Bytes>, BoxError>>;

struct State {
    terms: Arc<Terms>,
    /// Absent once it has ended or been cut.
    body: Option<Incoming>,
    /// For HTTP/2, which is told of the bytes that leave its buffers.
    connection: Option<Arc<Connection>>,
    head_bytes: usize,
    received: usize,
    /// What was taken before the handler asked, and what came after it.
    early: BytesMut,
    early_end: Next,
    asked: bool,
    answered: bool,
    charge: Option<(Charge, Pin<Box<WaitForCancellationFutureOwned>>)>,
    timer: Option<Pin<Box<Sleep>>>,
}

impl Intake {
    pub fn new(body: Incoming, head_bytes: usize, terms: Arc<Terms>, connection: Option<Arc<Connection>>) -> Self {
        let (received, early, early_end, asked, answered, charge, timer) = Default::default();
        let body = Some(body);
        let state =
            State { terms, body, connection, head_bytes, received, early, early_end, asked, answered, charge, timer };
        Self(Arc::new(Mutex::new(state)))
    }

    /// Takes what has arrived while the handler is busy with something else. HTTP/2 would otherwise keep it, up to its
    /// window, where it can be neither counted nor dropped.
    pub fn read_ahead(&self, cx: &mut Context<'_>) {
        let mut state = self.state();
        while !state.asked && state.body.is_some() && state.early_end.is_none() {
            let Poll::Ready(next) = state.poll_next(cx) else { return };
            match next {
                Some(Ok(frame)) if frame.is_data() => {
                    // One frame past the limit is enough for the reader to refuse it.
                    if state.early.len() <= state.terms.max_bytes + SMALL_BYTES {
                        state.early.extend_from_slice(&frame.into_data().unwrap_or_default());
                    }
                }
                end => state.early_end = end,
            }
        }
    }

    /// A body that outlives the head of its reply is a stream, and may take its time.
    pub fn answered(&self) {
        self.state().answered = true;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Next> {
        let Some(body) = &mut self.body else { return Poll::Ready(None) };
        let Poll::Ready(next) = Pin::new(&mut *body).poll_frame(cx) else {
            return self.poll_cut(cx).map(|cut| self.cut(cut));
        };
        let ended = body.is_end_stream() || !matches!(next, Some(Ok(_)));
        self.received += next.iter().flatten().filter_map(Frame::data_ref).map(Bytes::len).sum::<usize>();
        self.connection.iter().for_each(|connection| connection.buffers_emptied());
        // A small body that was evicted while its last bytes were waiting to be read is spared.
        if self.cost() > SMALL_BYTES && self.charged().0.is_evicted() {
            return Poll::Ready(self.cut(Cut::NoRoom));
        }
        if ended {
            self.body = None;
            self.charge.iter_mut().for_each(|(charge, _)| charge.finish());
        }
        Poll::Ready(next.map(|next| next.map_err(Into::into)))
    }

    fn poll_cut(&mut self, cx: &mut Context<'_>) -> Poll<Cut> {
        if self.charged().1.as_mut().poll(cx).is_ready() {
            return Poll::Ready(Cut::NoRoom);
        }
        if self.answered {
            return Poll::Pending;
        }
        let timer = self.timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(self.terms.timeout)));
        timer.as_mut().poll(cx).map(|()| Cut::TimedOut)
    }

    fn cost(&self) -> usize {
        OVERHEAD_BYTES + self.head_bytes + self.received.min(self.terms.max_bytes + SMALL_BYTES)
    }

    fn charged(&mut self) -> &mut (Charge, Pin<Box<WaitForCancellationFutureOwned>>) {
        let cost = self.cost();
        let charged = self.charge.get_or_insert_with(|| {
            let evicted = CancellationToken::new();
            (self.terms.budget.open(evicted.clone()), Box::pin(evicted.cancelled_owned()))
        });
        charged.0.raise_to(cost);
        charged
    }

    fn cut(&mut self, why: Cut) -> Next {
        (self.body, self.charge, self.early) = (None, None, BytesMut::new());
        Some(Err(why.into()))
    }
}

impl Body for Intake {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Next> {
        let mut state = self.state();
        state.asked = true;
        if !state.early.is_empty() {
            return Poll::Ready(Some(Ok(Frame::data(std::mem::take(&mut state.early).freeze()))));
        }
        match state.early_end.take() {
            Some(end) => Poll::Ready(Some(end)),
            None => state.poll_next(cx),
        }
    }

    fn size_hint(&self) -> SizeHint {
        let (state, mut hint) = (self.state(), SizeHint::new());
        let to_come = state.body.as_ref().map_or(0, |body| body.size_hint().lower());
        hint.set_lower(to_come.saturating_add(state.early.len() as u64));
        hint
    }
}
