//! Policies, the checks that follow them, and the gateways that ask.

mod bad_input;
mod checks;
mod claims;
mod decisions;
mod forward_auth;
mod gateways;
mod grpc;
mod policies;
mod templates;
