//! Protects a service with Quorate: who is calling, and may they do this?
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use axum::{Router, routing::get};
//! use quorate_client::{Action, Cache, Check, Principal, Quorate};
//!
//! # fn routes(secret: String) -> Result<Router, quorate_client::BuildError> {
//! let quorate = Quorate::builder(["https://n1.internal:7400", "https://n2.internal:7400"])
//!     .credentials("documents", secret)
//!     .issuer("https://id.example.com")
//!     .audience("documents")
//!     .validate_locally(Duration::from_secs(3))
//!     .cache(Cache::memory(10_000, Duration::from_secs(300)))
//!     .build()?;
//!
//! let readers = quorate.layer().require(Check::permission("documents", Action::Read));
//! let routes = Router::new()
//!     .route("/me", get(async |user: Principal| user.claims().subject.clone()))
//!     .route("/documents", get(async || "[]").route_layer(readers))
//!     .with_state(quorate);
//! # Ok(routes)
//! # }
//! ```
//!
//! [`Quorate::authenticate`] turns a token into a [`Principal`], and [`Principal::require`] asks for a permission or a
//! role. Only `Ok` means yes: a bad token, a denial and a cluster that cannot answer are each an [`Error`], so `?`
//! denies.
//!
//! Every shortcut falls back to asking the cluster: local validation, the token's claims and the cache. With the feed
//! on, none is taken while the feed is further behind than its bound.

#![warn(missing_docs)]

mod audit;
mod builder;
mod cache;
mod caller;
mod check;
mod claims;
mod client;
mod error;
mod feed;
mod jwt;
mod metrics;
mod nodes;
mod principal;
mod secret;
mod service_tokens;
mod time;
mod tls;
mod validate;
mod web;

pub use builder::Builder;
pub use cache::Cache;
pub use caller::{Caller, CorrelationId, Thumbprint};
pub use check::{Action, Check, Grant, Source};
pub use claims::Claims;
pub use client::Quorate;
pub use error::{BuildError, Error, Rejection};
pub use principal::Principal;
pub use service_tokens::ServiceToken;
pub use web::{Protect, ProtectLayer};
