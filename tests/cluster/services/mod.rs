//! Protecting services: permissions, gateways, the revocation feed, webhooks, the audit and mutual TLS.

mod activity;
mod audit_files;
mod audit_search;
mod bad_input;
mod bound_tokens;
mod calls;
mod checks;
mod claims;
mod client_certificates;
mod decisions;
mod durability;
mod feed;
mod feed_faults;
mod forward_auth;
mod gateways;
mod grpc;
mod policies;
pub mod reader;
pub mod secured;
mod stand_in;
mod templates;
mod webhook_faults;
mod webhooks;

use quorate_harness::Blueprint;

fn one_node() -> Blueprint {
    with_loopback_and_no_limits(crate::one_node())
}

fn three_nodes() -> Blueprint {
    with_loopback_and_no_limits(crate::three_nodes())
}

fn with_loopback_and_no_limits(blueprint: Blueprint) -> Blueprint {
    blueprint.flag("--outbound-allow", "127.0.0.0/8").flag("--sign-in-limit", 0).flag("--request-limit", 0)
}
