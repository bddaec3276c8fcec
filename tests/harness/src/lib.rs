//! Runs clusters of real `quorate` processes on loopback, for tests and benchmarks.
//!
//! A [`Blueprint`] describes a [`Cluster`]. Each [`Node`] of it is a process that can be killed, paused, wiped and
//! restarted, and an [`Endpoint`] that speaks the public API. The harness knows the server only from outside: its
//! command line, its routes and its output. [`Cli`] runs an operator's commands, and [`Traffic`] keeps requests going
//! meanwhile.
//!
//! Nothing is shared between clusters. Dropping one kills its processes and removes its files, after printing its
//! logs if the thread is panicking.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "a panic is how a test fails")]

mod blueprint;
mod cli;
mod cluster;
mod endpoint;
mod http;
pub mod jwt;
mod node;
mod pem;
mod ports;
mod process;
mod proxy;
pub mod switches;
mod traffic;
mod wait;

pub use blueprint::{Blueprint, ISSUER, OPERATOR_PASSWORD};
pub use cli::{Cli, Run};
pub use cluster::Cluster;
pub use endpoint::{Credentials, Endpoint, Failure, RaftStatus, Tokens, refused};
pub use http::{Reply, Request, assert_members};
pub use node::Node;
pub use pem::pem;
pub use ports::PortBlock;
pub use process::{Exit, Process, command};
pub use proxy::{Link, Proxy, Way};
pub use reqwest::Method;
pub use traffic::{Ledger, Traffic};
pub use wait::{PATIENCE, eventually, eventually_within};
