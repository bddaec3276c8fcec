//! Black-box tests: real `quorate` processes on loopback, seen only through their ports, files and output.
//!
//! Each test has a cluster of its own, of one node where more would add nothing.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "a panic is how a test fails")]

mod admin_calls;
mod admin_rights;
mod api_tokens;
mod audit;
mod authority;
mod backup;
mod bad_requests;
mod boot;
mod catch_up;
mod cli;
mod client_tokens;
mod clients;
mod compat;
mod consistency;
mod console;
mod damage;
mod data_folder;
mod deposed_leader;
mod dev;
mod discovery;
mod disk_failure;
mod divergence;
mod drift;
mod durability;
mod expiry;
mod fuzz;
mod grpc;
mod key_import;
mod keys;
mod leases;
mod library;
mod login_throttle;
mod membership;
mod metrics;
mod openapi;
mod openid;
mod operators;
mod overload;
mod people;
mod recovery;
mod redis;
mod refresh;
mod regions;
mod revocation;
mod secret_change;
mod secrets;
mod services;
mod sessions;
mod settings;
mod sick_members;
mod stored_formats;
mod telemetry;
mod tls;
mod validation;
mod watching;

use quorate_harness::Blueprint;

const QUORATE: &str = env!("CARGO_BIN_EXE_quorate");

fn one_node() -> Blueprint {
    Blueprint::new(QUORATE, 1)
}

fn three_nodes() -> Blueprint {
    Blueprint::new(QUORATE, 3)
}
