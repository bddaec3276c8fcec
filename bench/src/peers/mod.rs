//! What Quorate is compared with: other people's servers, and the limits of the libraries that it is built on.

pub mod empty_handler;
pub mod etcd;
pub mod oidc_provider;
pub mod raw_verify;
pub mod redis;
pub mod server;
