//! Trying commands on a copy of the state, under the real rules, with nothing proposed.

use prost::Message;
use quorate_domain::Timestamp;
use quorate_domain::model::{Caller, Command, command, outcome};
use quorate_raft::{Consistency, Unavailable};

use super::reader::Reader;
use super::replica::Replica;
use super::store::{Actor, Store};
use crate::base::Error;

/// Beyond any index of the log, so that no version here is one that a record already has.
const FIRST_INDEX: u64 = 1 << 62;

/// A copy of the state, on which one actor's commands are applied. Its methods take CPU, and do not wait.
#[derive(Clone)]
pub(crate) struct Rehearsal {
    store: Store,
    replica: Replica,
    caller: Option<Caller>,
    /// It stands still, so that the caller's session cannot expire halfway.
    now: Timestamp,
    index: u64,
}

impl Store {
    /// It starts from every write that was acknowledged before the call.
    pub async fn rehearse(&self, actor: &impl Actor) -> Result<Rehearsal, Error> {
        let copy = |reader: &Reader<'_>| {
            reader.view.needs_latest();
            let (replica, caller) = (reader.replica.clone(), actor.caller(reader)?);
            Ok(Rehearsal { store: self.clone(), replica, caller, now: reader.now, index: FIRST_INDEX })
        };
        self.read(Consistency::Quorum, copy).await
    }
}

impl Rehearsal {
    pub fn reader(&self) -> Reader<'_> {
        self.store.reader(&self.replica)
    }

    /// A refusal is about a `thing`.
    pub fn apply(&mut self, kind: command::Kind, thing: &'static str) -> Result<(), Error> {
        let format = quorate_domain::format_of(&kind);
        let command = Command { format, caller: self.caller.clone(), kind: Some(kind), ..Command::default() };
        self.index += 1;
        let applied = self.replica.state.apply(&command.encode_to_vec(), self.index, self.now);
        match applied.map_err(|_| Error::WRONG_OUTCOME)?.outcome.kind {
            Some(outcome::Kind::Refused(refused)) => Err(Error::refused(refused, thing)),
            _ => Ok(()),
        }
    }

    /// Refuses a command that some member could not apply yet.
    pub fn check_format(&self, kind: &command::Kind) -> Result<(), Error> {
        let is_known = self.store.node().all_can_apply(quorate_domain::format_of(kind));
        is_known.then_some(()).ok_or(Unavailable::UpgradePending.into())
    }
}
