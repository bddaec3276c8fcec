//! OpenID Connect, federation, and the calls that Quorate makes to backends and providers.

mod backend;
pub mod cast;
mod code_flow;
mod cors;
mod exchange;
mod id_tokens;
mod links;
mod logout;
mod outbound;
mod outbound_addresses;
mod pages;
mod prompts;
mod providers;
mod redirects;
mod single_sign_on;
mod upstream_logout;
mod upstream_options;
mod upstream_sign_in;
