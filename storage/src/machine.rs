//! The contract between replication and the state that it replicates. Commands, outcomes and records are opaque here.

use std::io;

use bytes::Bytes;

/// A deterministic state machine. Cloning must be cheap: each batch of commands publishes a clone to readers, and
/// a snapshot is written from one.
pub trait Machine: Clone + Default + Send + Sync + 'static {
    type Importer: Importer<Self>;

    /// The newest format of commands that this machine can apply.
    const FORMAT: u32 = 1;

    /// Applies one command. A broken rule is an outcome; an error stops the node.
    fn apply(&mut self, command: &[u8], at: Position) -> Result<Applied, Undecodable>;

    /// About how many records an export would have.
    fn records(&self) -> u64 {
        0
    }

    /// The region in which the leader should be.
    fn preferred_region(&self) -> Option<&str> {
        None
    }

    /// Which earlier answers the commands after the index `after` may have made wrong.
    fn outdated_since(&self, _after: u64) -> Outdated {
        Outdated::All
    }

    /// Hands the whole state to `sink` as records, in an order that depends on the state alone. It takes a clone,
    /// which it may let go of bit by bit.
    fn export(self, sink: &mut dyn FnMut(&[u8]) -> io::Result<()>) -> io::Result<()>;
}

/// Makes a machine from exported records, which arrive in the order of their export.
pub trait Importer<M>: Default {
    fn add(&mut self, record: &[u8]) -> Result<(), Undecodable>;

    fn finish(self) -> Result<M, Undecodable>;
}

/// Where and when a command was logged. Commands of one batch share a position.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Position {
    pub index: u64,
    /// The leader's time in milliseconds since the Unix epoch. It never goes back from one entry to the next.
    pub time_ms: u64,
}

/// What a command did.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Applied {
    pub outcome: Bytes,
    /// The index of the latest fenced write that the outcome reveals, which may be this one; zero for none.
    pub fence: u64,
}

/// Stands for something that an answer rests on. Its bits are evenly spread, and two things may share one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag(pub u64);

/// Answers that must no longer be given.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Outdated {
    /// Those that have any of these tags.
    Tagged(Vec<Tag>),
    All,
}

/// A command or record that this release cannot read.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Undecodable(pub String);
