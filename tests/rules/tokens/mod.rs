//! Issuing, validating, refreshing and revoking tokens, and the keys that sign them.

mod api_keys;
mod bound_tokens;
mod bulk;
mod client_tokens;
mod dpop;
mod expiry;
mod key_import;
mod keys;
mod refresh;
mod revocation;
mod sessions;
pub mod tenant_keys;
mod use_cases;
mod validation;
