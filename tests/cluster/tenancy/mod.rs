//! Tenants and their clients across nodes, and clients that prove who they are by certificate.

mod client_certificates;
mod clients;
mod sharing;
mod tenants;
