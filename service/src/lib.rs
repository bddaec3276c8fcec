//! The use cases, in layers. A folder uses only those below it, which `tests/layers.rs` checks.
//!
//! | Folder | Holds |
//! |---|---|
//! | [`oauth`] | The token endpoint and its grants, introspection, registration, discovery |
//! | [`oidc`] | The code and device flows in the browser, pushed requests, ID tokens, signing out, the account page |
//! | [`ops`] | Operators, members, backup and restore, health, sweeps |
//! | [`identity`] | Users, passwords, second factors, signing in, federation |
//! | [`events`] | Service leases, the revocation feed, webhooks, the Redis blocklist |
//! | [`authz`] | Policies and checks |
//! | [`audit`] | Searching the audit |
//! | [`tokens`] | Issue, validate, refresh, delegate, revoke; sessions; API keys; DPoP; signing keys |
//! | [`tenancy`] | Tenants, clients, and who is calling |
//! | [`state`] | `Store`: the consistent read and the proposed write. Sealing |
//! | [`settings`] | What an operator can set |
//! | [`infra`] | Mail, outbound calls, Redis, the store of backups, the activity log, rate limits, paging |
//! | [`base`] | Errors, secrets, checks of input, and other parties' JWTs |
//!
//! A use case is a method of a capability: a small struct whose fields say what it may touch. It does the costly work
//! on the node that took the request (checking a secret, signing a token), and then either reads consistent state or
//! proposes one small command. The rules themselves are in `quorate-domain`. [`Service`] builds the capabilities and
//! hands them out.

pub mod audit;
pub mod authz;
pub mod base;
pub mod events;
pub mod identity;
pub mod infra;
pub mod oauth;
pub mod oidc;
pub mod ops;
mod service;
pub mod settings;
pub mod state;
pub mod tenancy;
pub mod tokens;

pub use quorate_domain::model::GrantType;
pub use quorate_domain::{ACTIONS, ClientFilter, DEFAULT_TENANT, ROLE_ADMIN, spelling};

pub use self::base::{Call, Error, Secret};
pub use self::service::Service;
pub use self::settings::Settings;
