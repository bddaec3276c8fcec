//! Tests of rules: the real routes, use cases and state machine in the test's own process, under a set clock.
//!
//! Each test has a cluster of one [node in memory](in_memory), with no Raft and no stored log. What crosses nodes, or needs a
//! restart, a disk, TLS, the command line, a process's output or the passing of real time, is in `tests/cluster`. Both
//! have the folders of `service/src`, and the same actors, so a story moves from one to the other as it is.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "a panic is how a test fails")]

mod api;
mod audit;
mod authz;
mod blueprints;
mod events;
mod identity;
mod in_memory;
mod infra;
mod oauth;
mod oidc;
mod ops;
mod tenancy;
mod tokens;

use in_memory::{Blueprint, Cluster, as_time_passes, one_node};
