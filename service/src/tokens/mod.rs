//! Issuing, validating, refreshing, delegating and revoking tokens; sessions; API keys; DPoP proofs; and signing keys.
//!
//! Start at `validate/` and `revoke.rs`, which are the two halves of the promise. It does not decide who a person is
//! (`identity`) or what they may do (`authz`), and the token endpoint is not here (`oauth`).

mod api_keys;
mod cache;
pub(crate) mod chain;
pub(crate) mod claims;
mod delegate;
mod dpop;
mod fingerprint;
pub(crate) mod issue;
mod keys;
pub(crate) mod refresh;
mod refresh_token;
mod revoke;
mod service_tokens;
pub(crate) mod sessions;
pub(crate) mod shares;
mod signer;
mod statement;
mod user_auth;
mod validate;
mod verify;

pub(crate) use self::api_keys::is_api_key;
pub use self::api_keys::{ApiKeyFilter, ApiKeyInfo, ApiKeyScope, ApiKeys, NewApiKey};
pub use self::dpop::{Dpop, DpopProof, Proofs};
pub(crate) use self::issue::Draft;
pub use self::issue::{Audience, Tokens};
pub use self::keys::{Invalidated, KeyImport, KeyInfo, KeySharing, Keys, Rotated, Rotation};
pub use self::refresh::RefreshRequest;
pub(crate) use self::refresh::Refresher;
pub(crate) use self::refresh_token::RefreshToken;
pub use self::revoke::Revoker;
pub use self::service_tokens::{ServiceTokenRequest, ServiceTokens};
pub use self::sessions::{NewSession, SessionInfo, SessionScope, Sessions};
pub(crate) use self::signer::Signer;
pub(crate) use self::statement::{FirstClaims, Statement};
pub use self::user_auth::{AuthenticatedUser, UserAuth, UserCredential};
pub(crate) use self::validate::PossessedToken;
pub use self::validate::{ActiveToken, ValidateRequest, Validator, Verdict};
pub(crate) use self::verify::Jwt;
