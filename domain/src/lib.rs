//! The replicated state machine: every rule about sessions, tenants, people, clients, keys and operators.
//!
//! [`State::apply`] turns a command into an outcome and [`View`] answers queries. Nothing here does I/O, reads a
//! clock or draws randomness, so every replica reaches the same state from the same log.
//!
//! The collections are persistent trees. Cloning the state takes constant time, which is what lets readers and
//! snapshots work on one version while the next is being made.

mod api_keys;
mod apply;
mod audit;
mod backups;
mod bootstrap;
mod callers;
mod clients;
mod consents;
mod devices;
mod entity_tags;
mod expiring;
mod federation;
mod format;
mod ids;
mod journal;
mod keys;
mod operators;
mod passkeys;
mod policies;
mod premises;
mod region;
mod registration;
mod reset;
mod sessions;
mod shares;
mod snapshot;
mod spent;
mod state;
mod sweep;
mod tenants;
mod tokens;
mod users;
mod uses;
mod view;
mod webhooks;

#[cfg(test)]
mod tests;

pub use api_keys::bearer_of;
pub use apply::{Applied, Undecodable};
pub use audit::{AuditQuery, may_be_cut};
pub use backups::{BACKUP_TIME_LIMIT_MS, MAX_BACKUPS_KEPT, expendable_backups, next_backup_at};
pub use bootstrap::DEFAULT_TENANT;
pub use callers::Person;
pub use clients::{
    BUILT_IN_PREFIX, MAX_CLIENTS_PER_TENANT, PERMISSION_DELEGATE, PERMISSION_LEASE, PERMISSION_REGISTER,
    PERMISSION_SESSIONS, built_in_client_id,
};
pub use entity_tags::{Resource, takes_entity_tag};
pub use format::{FORMAT, GROUPS_IN_RELEASE_1, format_of, format_of_condition, shed_optional};
pub use ids::{Incarnation, Salt, SessionId, ShareId, Timestamp, TokenId};
pub use journal::KEPT_FOR_WEBHOOKS_MS;
pub use keys::KeyRing;
pub use operators::SignedIn;
pub use passkeys::MAX_PASSKEYS_PER_USER;
pub use policies::{
    ACTIONS, Asker, Decision, Grantee, Held, Request, action_bit, actions_of, is_unconditional, plain_group,
};
pub use premises::{Outdated, Premise, premises_of_permission};
/// The commands, outcomes and records, in the form in which they are logged.
pub use quorate_proto::state as model;
pub use sessions::{Session, SessionStatus, TokenDigest};
pub use shares::Title;
pub use snapshot::Importer;
pub use state::State;
pub use tenants::{TenantView, permission_levels};
pub use tokens::{AccessToken, Dead, Origin};
pub use users::{ROLE_ADMIN, fold, is_admin, is_blank, spelling};
pub use view::{ClientFilter, View};
pub use webhooks::{Backlog, can_split};
