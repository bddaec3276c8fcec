//! OAuth: metadata, introspection and token exchange. The grants that `tokens` rests on are tested there.

mod discovery;
mod exchange;
mod issuer_path;
