//! A write load that leaves the number of sessions as it is: it refreshes the same ones in turn.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};

use quorate_harness::Tokens;
use serde::Deserialize;

use crate::connection::Reply;
use crate::generators::closed_loop::Script;
use crate::requests;

/// Fewer than the least sessions that the options allow, so that one is always waiting.
pub const CONNECTIONS: usize = 128;
/// The writes a second that go on beside a measurement of validation.
pub const PACE: u32 = 1_000;

pub struct Refreshing {
    waiting: RefCell<VecDeque<Tokens>>,
    in_flight: RefCell<HashMap<usize, Tokens>>,
}

#[derive(Deserialize)]
struct Successor {
    access_token: String,
    refresh_token: String,
}

impl Refreshing {
    pub fn new(sessions: Vec<Tokens>) -> Self {
        Self { waiting: RefCell::new(sessions.into()), in_flight: RefCell::default() }
    }

    /// With their newest tokens. One whose refresh had no reply is left out, since its token may be spent.
    pub fn into_sessions(self) -> Vec<Tokens> {
        self.waiting.into_inner().into()
    }
}

impl Script for Refreshing {
    fn request(&self, number: usize) -> Cow<'_, [u8]> {
        let Some(session) = self.waiting.borrow_mut().pop_front() else { return Cow::default() };
        let request = requests::refreshing(&session);
        self.in_flight.borrow_mut().insert(number, session);
        request.into()
    }

    fn accepts(&self, number: usize, reply: &Reply) -> bool {
        let successor = serde_json::from_slice(reply.body).ok().filter(|_| reply.status == 200);
        let Some(Successor { access_token, refresh_token }) = successor else { return false };
        let Some(spent) = self.in_flight.borrow_mut().remove(&number) else { return false };
        self.waiting.borrow_mut().push_back(Tokens { access_token, refresh_token, ..spent });
        true
    }
}
