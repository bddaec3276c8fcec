//! How values are written into `raft-log` records: each as a [`frame`], so that no length is trusted unchecked.

use std::io;
use std::sync::mpsc::SyncSender;

use openraft::EntryPayload;
use raft_log::codeq::{Decode, Encode};

use crate::frame;
use crate::types::{LogId, Payload, Proto, Vote};

/// A generous figure for what an entry or a request costs besides its command.
const OVERHEAD_BYTES: u64 = 64;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct WalTypes;

impl raft_log::Types for WalTypes {
    type LogId = Framed<LogId>;
    type LogPayload = Framed<Payload>;
    type Vote = Framed<Vote>;
    type Callback = SyncSender<io::Result<()>>;
    // Unused, but damage can make the decoder look for one, and it must then fail like any other frame.
    type UserData = Framed<LogId>;

    fn log_index(log_id: &Self::LogId) -> u64 {
        log_id.0.index
    }

    fn payload_size(payload: &Self::LogPayload) -> u64 {
        payload_bytes(&payload.0)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Framed<T>(pub T);

impl<T: Proto> Encode for Framed<T> {
    fn encode<W: io::Write>(&self, out: W) -> io::Result<usize> {
        frame::write(out, &self.0.to_proto())
    }
}

impl<T: Proto> Decode for Framed<T> {
    fn decode<R: io::Read>(input: R) -> io::Result<Self> {
        T::from_proto(frame::read(input)?).map(Self)
    }
}

pub(super) fn payload_bytes(payload: &Payload) -> u64 {
    let EntryPayload::Normal(batch) = payload else { return OVERHEAD_BYTES };
    batch.0.requests.iter().fold(OVERHEAD_BYTES, |bytes, request| bytes + OVERHEAD_BYTES + request.command.len() as u64)
}
