//! The OAuth endpoints that programs call: the token endpoint with its grants, introspection, registration and discovery.
//!
//! It turns a request into calls on the folders below, and reads no form: the edge does that. Revocation (RFC 7009)
//! needs nothing of its own, so it is `tokens::Revoker`.

mod discovery;
mod grants;
mod introspect;
mod register;

pub use self::discovery::{Discovery, DiscoveryEndpoint};
pub(crate) use self::grants::{
    AuthorizationCodeHandler, ClientCredentialsHandler, DelegationHandler, DeviceCodeHandler, Handlers,
    RefreshTokenHandler, TokenExchangeHandler,
};
pub use self::grants::{ClientCredentialsGrant, CodeGrant, Exchange, Grant, TokenEndpoint};
pub use self::introspect::Introspection;
pub use self::register::RegistrationEndpoint;
