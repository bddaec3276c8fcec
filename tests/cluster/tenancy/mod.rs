//! Tenants, their clients, how a client proves who it is, and what keeps tenants apart.

mod built_in_client;
mod client_certificates;
mod clients;
mod isolation;
mod tenants;
