//! Turns a replica into snapshot parts and back.

use std::{io, mem};

use bytes::Bytes;
use prost::Message;
use quorate_proto::storage::snapshot_part::{End, Header, Kind, Outcome, Outcomes, Records};

use super::parts::{self, PartReader, PartWriter};
use crate::applied_state::AppliedState;
use crate::error::At;
use crate::types::Proto;
use crate::{Applied, Error, Machine};

/// A part is closed once it holds this much.
pub(crate) const PART_BYTES: usize = 256 << 10;

pub(super) fn save<M: Machine>(replica: &AppliedState<M>, writer: &mut PartWriter) -> Result<(), Error> {
    write_parts(replica, writer).at(writer.path())
}

pub(super) fn load<M: Machine>(mut reader: PartReader) -> Result<AppliedState<M>, Error> {
    let mut replica = AppliedState::<M>::default();
    while let Some(part) = reader.next_part()? {
        match part.kind {
            Some(Kind::Header(header)) => {
                let meta = parts::meta(&header).map_err(|error| Error::reading(reader.path(), error))?;
                (replica.applied, replica.membership) = (meta.last_log_id, meta.last_membership);
                (replica.time_ms, replica.lease_terms) = (header.time_ms, header.lease_terms.unwrap_or_default());
            }
            Some(Kind::Outcomes(Outcomes { outcomes })) => {
                for Outcome { id, outcome, fence } in outcomes {
                    let id = id.ok_or_else(|| Error::damaged(reader.path(), "an outcome has no id"))?;
                    replica.outcomes.insert(id, Applied { outcome, fence });
                }
            }
            Some(Kind::Records(Records { records })) => {
                records.iter().try_for_each(|record| replica.machine.import(record)).map_err(|cause| {
                    Error::Undecodable { what: format!("a record in {}", reader.path().display()), detail: cause.0 }
                })?;
            }
            Some(Kind::End(_)) | None => {}
        }
    }
    Ok(replica)
}

fn write_parts<M: Machine>(replica: &AppliedState<M>, writer: &mut PartWriter) -> io::Result<()> {
    writer.push(Kind::Header(Header {
        applied: replica.applied.as_ref().map(Proto::to_proto),
        membership_log_id: replica.membership.log_id().as_ref().map(Proto::to_proto),
        membership: Some(replica.membership.membership().to_proto()),
        time_ms: replica.time_ms,
        lease_terms: Some(replica.lease_terms),
    }))?;

    let mut outcomes = Packer::new(writer, |outcomes| Kind::Outcomes(Outcomes { outcomes }));
    for (id, applied) in replica.outcomes.iter() {
        outcomes.add(Outcome { id: Some(id), outcome: applied.outcome.clone(), fence: applied.fence })?;
    }
    outcomes.flush()?;

    let mut records = Packer::new(writer, |records| Kind::Records(Records { records }));
    replica.machine.export(&mut |record| records.add(Bytes::copy_from_slice(record)))?;
    records.flush()?;

    writer.push(Kind::End(End {}))
}

/// Gathers items into parts of about [`PART_BYTES`].
struct Packer<'a, T> {
    writer: &'a mut PartWriter,
    part: fn(Vec<T>) -> Kind,
    items: Vec<T>,
    bytes: usize,
}

impl<'a, T: Message> Packer<'a, T> {
    fn new(writer: &'a mut PartWriter, part: fn(Vec<T>) -> Kind) -> Self {
        Self { writer, part, items: Vec::new(), bytes: 0 }
    }

    fn add(&mut self, item: T) -> io::Result<()> {
        self.bytes += item.encoded_len() + size_of::<T>();
        self.items.push(item);
        if self.bytes >= PART_BYTES { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.bytes = 0;
        if self.items.is_empty() { Ok(()) } else { self.writer.push((self.part)(mem::take(&mut self.items))) }
    }
}
