//! OAuth: metadata, introspection, token exchange, and how programs sign in. The grants that `tokens` rests on are tested there.

mod assertions;
mod delegation;
mod device;
mod discovery;
mod documents;
mod exchange;
mod issuer_path;
mod pushed;
mod registration;
mod workloads;
