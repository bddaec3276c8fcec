//! Tenants, their clients, and what keeps tenants apart.

mod built_in_client;
mod clients;
mod isolation;
mod quotas;
mod sharing;
mod tenants;
