//! The replicated state machine: every rule about sessions, clients, keys and operators.
//!
//! [`State::apply`] turns a command into an outcome and [`View`] answers queries. Nothing here does I/O, reads a
//! clock or draws randomness, so every replica reaches the same state from the same log.
//!
//! The collections are persistent trees. Cloning the state takes constant time, which is what lets readers and
//! snapshots work on one version while the next is being made.

mod apply;
mod audit;
mod bootstrap;
mod clients;
mod ids;
mod keys;
mod operators;
mod reset;
mod sessions;
mod snapshot;
mod state;
mod sweep;
mod tokens;
mod view;

#[cfg(test)]
mod tests;

pub use apply::{Applied, Undecodable};
pub use audit::AuditQuery;
pub use bootstrap::DEFAULT_TENANT;
pub use clients::{GRANT_CLIENT_CREDENTIALS, GRANT_REFRESH_TOKEN, PERMISSION_SESSIONS};
pub use ids::{Incarnation, Salt, SessionId, Timestamp, TokenId};
pub use keys::KeyRing;
pub use operators::SignedIn;
/// The commands, outcomes and records, in the form in which they are logged.
pub use quorate_proto::state as model;
pub use sessions::{Session, SessionStatus};
pub use state::State;
pub use tokens::{AccessToken, Dead, Origin};
pub use view::View;

/// The newest format of commands and records that this release reads.
pub const FORMAT: u32 = 1;

/// The oldest format that can apply `command`. No node proposes it until every member reads that format, so a new kind
/// of command, or a field that changes an outcome, must be given the next number here.
pub fn format_of(_command: &model::command::Kind) -> u32 {
    1
}
