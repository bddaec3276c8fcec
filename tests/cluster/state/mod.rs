//! What the replicated state keeps secret, and the cluster secret that seals it.

mod secret_change;
pub mod secrets;
mod user_secrets;
