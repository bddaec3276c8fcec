//! The parties that many stories share: operators, tenants, browsers, readers, and servers for Quorate to call.

pub mod authenticator;
pub mod authority;
pub mod mail;
pub mod openid;
pub mod operator;
pub mod policies;
pub mod reader;
pub mod secured;
pub mod stand_in;
pub mod tenant;
