//! Operators and their work: accounts, health, backups, recovery, and settings that drift apart.

mod admin_rights;
mod api_tokens;
mod backup;
mod console;
mod drift;
mod login_throttle;
mod operators;
mod recovery;
mod stored_backups;
pub mod watching;
