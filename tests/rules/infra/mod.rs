//! What the service leans on: rate limits, and its calls to other servers.

mod outbound;
mod outbound_addresses;
mod outbound_proxy;
mod rate_limits;
