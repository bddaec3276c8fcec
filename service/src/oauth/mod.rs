//! The OAuth endpoints that programs call: the token endpoint with its grants, introspection and discovery.
//!
//! It turns a request into calls on the folders below, and reads no form: the edge does that. Revocation (RFC 7009)
//! needs nothing of its own, so it is `tokens::Revoker`.

mod discovery;
mod grants;
mod introspect;

pub use self::discovery::Discovery;
pub(crate) use self::grants::{
    AuthorizationCodeHandler, ClientCredentialsHandler, RefreshTokenHandler, TokenExchangeHandler,
};
pub use self::grants::{ClientCredentialsGrant, CodeGrant, Exchange, Grant, TokenEndpoint};
pub use self::introspect::Introspection;
