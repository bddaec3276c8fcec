//! The parties to a test's story: operators, tenants, browsers, readers of the feed, and servers for Quorate to call.
//!
//! They know Quorate only by its ports, through a [`Deployment`]. So a story reads the same in `tests/cluster`, against
//! real processes, and in `tests/rules`, against a service in the test's own process.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "a panic is how a test fails")]

pub mod authenticator;
pub mod clock;
pub mod compat;
pub mod cookies;
mod deployment;
pub mod grpc;
pub mod impersonation;
pub mod keys;
pub mod limits;
pub mod mail;
pub mod openid;
pub mod operator;
pub mod policies;
pub mod programs;
pub mod reader;
pub mod sharing;
pub mod signing;
pub mod stand_in;
pub mod tenant;
pub mod webhooks;

pub use deployment::{Deployment, Launch, Server};
