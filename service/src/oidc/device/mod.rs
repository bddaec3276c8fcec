//! The device flow (RFC 8628), up to a person's decision. `oauth` answers the device's polls.
//!
//! A user code is too short to carry its request, so this is the one flow that is stored while it is under way. Once
//! the code is typed, it is an authorization request like any other, which ends in a decision instead of a redirect.

mod codes;
mod page;
mod start;

use std::time::Duration;

pub(crate) use self::codes::DeviceCode;
pub use self::page::DeviceAsking;
pub(super) use self::page::asking;
pub use self::start::DeviceAuthorization;

pub(crate) const POLL_INTERVAL: Duration = Duration::from_secs(5);
const LIFETIME: Duration = Duration::from_secs(600);
