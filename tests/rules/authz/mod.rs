//! Policies, the checks that follow them, and the gateways that ask.

mod bad_input;
mod checks;
mod claims;
mod custom_actions;
mod decisions;
mod forward_auth;
mod gateways;
mod grantees;
mod grpc;
mod mappings;
mod numbers;
mod policies;
mod templates;
