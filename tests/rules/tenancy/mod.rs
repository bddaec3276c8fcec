//! Tenants, their clients, and what keeps tenants apart.

mod built_in_client;
mod client_secrets;
mod clients;
mod incidents;
mod isolation;
mod quotas;
mod sharing;
mod tenants;
