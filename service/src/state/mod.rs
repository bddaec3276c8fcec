//! The way to the replicated state. `Store` has the consistent read and the proposed write, and every use case goes
//! through it.
//!
//! A read hands a `Reader` to a closure, and returns the closure's answer only if no node could contradict it. A write
//! makes a command in the same way, proposes it, and returns once it is durable and, if it is fenced, no node can miss
//! it. Sealing and the opened keys are here too, since they belong to one version of the state. It holds no rule: those
//! are `quorate-domain`'s.

mod admission;
mod consensus;
pub(crate) mod keys;
#[cfg(feature = "testing")]
mod memory;
mod outdated;
mod peers;
mod rates;
mod reader;
mod rehearsal;
mod replica;
mod spending;
pub(crate) mod store;
mod trail;
mod uses;
pub(crate) mod vault;

pub(crate) use self::admission::Party;
pub(crate) use self::consensus::Consensus;
pub(crate) use self::keys::Material;
pub use self::keys::{Alg, Jwks};
#[cfg(feature = "testing")]
pub use self::memory::TestClock;
#[cfg(feature = "testing")]
pub(crate) use self::memory::{Memory, throwaway_keys};
pub(crate) use self::outdated::tag_of;
pub(crate) use self::peers::PeerQuery;
pub(crate) use self::reader::Reader;
pub(crate) use self::rehearsal::Rehearsal;
pub use self::replica::Replica;
pub(crate) use self::spending::SingleUse;
pub(crate) use self::store::{Actor, Proposal, Store};
pub(crate) use self::trail::AuditTrail;
pub(crate) use self::uses::{Used, Uses};
pub(crate) use self::vault::{DataKey, Mac, MasterKey, Purpose};
