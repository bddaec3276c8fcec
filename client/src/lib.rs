//! Protects a service with Quorate: who is calling, and may they do this?
//!
//! ```no_run
//! use axum::{Router, routing::get};
//! use quorate_client::{Action, Check, Principal, Quorate};
//!
//! # fn routes(secret: String) -> Result<Router, quorate_client::BuildError> {
//! let quorate = Quorate::builder(["https://n1.internal:7400", "https://n2.internal:7400"])
//!     .credentials("documents", secret)
//!     .audience("documents")
//!     .lease()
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
//! [`Quorate::authenticate`] turns a token or an API key into a [`Principal`], and [`Principal::require`] asks for a
//! permission or a role. Only `Ok` means yes: a bad token, a denial and a cluster that cannot answer are each an
//! [`Error`], so `?` denies.
//!
//! Under a [lease](Builder::lease), a token that has been seen before is a look-up in memory, and yet none is accepted
//! once its revocation has returned.
//!
//! The other shortcuts can be out of date: local validation, the token's claims and the cache. Each falls back to asking
//! the cluster. With the feed on, none is taken while the feed is further behind than its bound.

#![warn(missing_docs)]

mod audit;
mod bodies;
mod builder;
mod cache;
mod caller;
mod check;
mod claims;
mod client;
mod dpop;
mod error;
mod expected;
mod feed;
mod handle;
mod jwt;
mod lease;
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
pub use dpop::DpopProof;
pub use error::{BuildError, Error, Rejection};
pub use principal::Principal;
pub use service_tokens::ServiceToken;
pub use web::{Protect, ProtectLayer, ProtectedResource, ProtectedResourceLayer};
