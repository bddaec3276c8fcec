//! Issuing, validating, refreshing and revoking tokens, and the keys that sign them.

mod api_keys;
mod bound_tokens;
mod digests;
mod expiry;
mod key_import;
mod keys;
mod refresh;
mod revocation;
mod sessions;
