//! The domain's state as the thing that Raft replicates.

use std::io;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use prost::Message;
use quorate_domain::{State, Timestamp};
use quorate_raft::{Applied, Importer, Machine, Outdated, Position, Undecodable};
use serde_json::{Map, Value};

use super::keys::OpenRing;
use super::outdated::RecentlyOutdated;
use super::vault::MasterKey;
use crate::base::Error;

/// One version of the state. The opened keys travel with it, so they can never be those of another version, whether
/// it came from the log or from a snapshot.
#[derive(Clone, Default)]
pub struct Replica {
    pub(crate) state: State,
    ring: Arc<OnceLock<Result<OpenRing, Error>>>,
    outdated: RecentlyOutdated,
    /// Outcomes are remembered for a while, and one is usually the same as the last, so they share its memory.
    last_outcome: Bytes,
}

impl Replica {
    pub(super) fn ring(&self, master_key: &MasterKey, headers: &Map<String, Value>) -> Result<&OpenRing, Error> {
        let open = || OpenRing::open(self.state.key_ring(), master_key, headers);
        self.ring.get_or_init(open).as_ref().map_err(Clone::clone)
    }
}

impl Machine for Replica {
    type Importer = quorate_domain::Importer;

    const FORMAT: u32 = quorate_domain::FORMAT;

    fn apply(&mut self, command: &[u8], at: Position) -> Result<Applied, Undecodable> {
        let ring = self.state.key_ring().clone();
        let applied = self.state.apply(command, at.index, Timestamp(at.time_ms)).map_err(undecodable)?;
        if !Arc::ptr_eq(&ring, self.state.key_ring()) {
            self.ring = Arc::default();
        }
        self.outdated.note(at.index, &applied.outdated);
        let outcome = applied.outcome.encode_to_vec();
        if outcome != self.last_outcome {
            self.last_outcome = outcome.into();
        }
        Ok(Applied { outcome: self.last_outcome.clone(), fence: applied.fence })
    }

    fn records(&self) -> u64 {
        self.state.expiring_records() as u64
    }

    fn preferred_region(&self) -> Option<&str> {
        self.state.preferred_region()
    }

    fn outdated_since(&self, after: u64) -> Outdated {
        self.outdated.since(after)
    }

    fn export(self, sink: &mut dyn FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
        self.state.export(sink)
    }
}

impl Importer<Replica> for quorate_domain::Importer {
    fn add(&mut self, record: &[u8]) -> Result<(), Undecodable> {
        Self::add(self, record).map_err(undecodable)
    }

    fn finish(self) -> Result<Replica, Undecodable> {
        Ok(Replica { state: Self::finish(self).map_err(undecodable)?, ..Replica::default() })
    }
}

fn undecodable(error: quorate_domain::Undecodable) -> Undecodable {
    Undecodable(error.to_string())
}
