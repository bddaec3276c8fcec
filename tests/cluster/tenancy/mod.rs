//! Tenants and their clients across nodes, and clients that prove who they are by certificate.

mod client_certificates;
mod clients;
mod incidents;
mod revoked_certificates;
mod sharing;
mod tenants;
