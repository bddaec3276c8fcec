//! Turns a replica into snapshot parts and back.

use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::{io, iter, mem, thread};

use bytes::Bytes;
use prost::Message;
use quorate_proto::storage::SnapshotPart;
use quorate_proto::storage::snapshot_part::{End, Header, Kind, Outcome, Outcomes, Records};

use super::parts::{self, PartReader, PartWriter};
use crate::applied_state::AppliedState;
use crate::error::At;
use crate::types::Proto;
use crate::{Applied, Error, Importer, Machine, Undecodable};

/// A part is closed once it holds this much.
pub(crate) const PART_BYTES: usize = 256 << 10;
const PARTS_AHEAD: usize = 4;

pub(super) fn save<M: Machine>(replica: AppliedState<M>, writer: &mut PartWriter) -> Result<(), Error> {
    write_parts(replica, writer).at(writer.path())
}

/// One thread reads and checks the parts, while this one imports them.
pub(super) fn load<M: Machine>(mut reader: PartReader) -> Result<AppliedState<M>, Error> {
    let (path, (read, parts)) = (reader.path().to_owned(), mpsc::sync_channel(PARTS_AHEAD));
    thread::scope(|scope| {
        let reading =
            move || iter::from_fn(|| reader.next_part().transpose()).try_for_each(|part| read.send(part).ok());
        thread::Builder::new().name("snapshot-reader".into()).spawn_scoped(scope, reading).at(&path)?;
        import(parts, &path)
    })
}

fn import<M: Machine>(parts: Receiver<Result<SnapshotPart, Error>>, path: &Path) -> Result<AppliedState<M>, Error> {
    let (mut replica, mut importer) = (AppliedState::<M>::default(), M::Importer::default());
    let what = format!("a record in {}", path.display());
    let undecodable = |cause: Undecodable| Error::Undecodable { what: what.clone(), detail: cause.0 };
    for part in parts {
        match part?.kind {
            Some(Kind::Header(header)) => {
                let meta = parts::meta(&header).map_err(|error| Error::reading(path, error))?;
                (replica.applied, replica.membership) = (meta.last_log_id, meta.last_membership);
                (replica.time_ms, replica.lease_terms) = (header.time_ms, header.lease_terms.unwrap_or_default());
            }
            Some(Kind::Outcomes(Outcomes { outcomes })) => {
                for Outcome { id, outcome, fence } in outcomes {
                    let id = id.ok_or_else(|| Error::damaged(path, "an outcome has no id"))?;
                    replica.outcomes.insert(id, Applied { outcome, fence });
                }
            }
            Some(Kind::Records(Records { records })) => {
                records.iter().try_for_each(|record| importer.add(record)).map_err(undecodable)?;
            }
            Some(Kind::End(_)) | None => {}
        }
    }
    Ok(AppliedState { machine: importer.finish().map_err(undecodable)?, ..replica })
}

fn write_parts<M: Machine>(replica: AppliedState<M>, writer: &mut PartWriter) -> io::Result<()> {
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
