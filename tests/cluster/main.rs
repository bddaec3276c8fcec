//! Black-box tests: real `quorate` processes on loopback, seen only through their ports, files and output.
//!
//! Each test has a cluster of its own, of one node where more would add nothing. The folders are named for those of
//! `service/src` and for the other crates; `node` and `cli` are the two halves of the binary.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "a panic is how a test fails")]

mod actors;
mod api;
mod audit;
mod authz;
mod blueprints;
mod cli;
mod client;
mod events;
mod fuzz;
mod identity;
mod infra;
mod node;
mod oauth;
mod oidc;
mod ops;
mod raft;
mod state;
mod storage;
mod tenancy;
mod tokens;

use quorate_harness::Blueprint;

const QUORATE: &str = env!("CARGO_BIN_EXE_quorate");

fn one_node() -> Blueprint {
    Blueprint::new(QUORATE, 1)
}

fn three_nodes() -> Blueprint {
    Blueprint::new(QUORATE, 3)
}
