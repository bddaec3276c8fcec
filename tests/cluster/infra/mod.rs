//! What the service leans on: rate limits, Redis, and its calls to other servers.

mod outbound;
mod outbound_addresses;
mod rate_limits;
mod redis;
