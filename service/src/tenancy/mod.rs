//! Tenants, their clients, and who is calling.
//!
//! A credential that has been checked becomes a type, such as [`SuperOperator`] or [`TenantAdmin`], and a use case asks
//! for the one that it needs. It does not check access tokens: `tokens` does, and makes a [`TenantAdmin`] of an
//! admin's.

mod admin;
pub(crate) mod apis;
mod assertions;
mod client_auth;
pub(crate) mod clients;
mod credentials;
mod limits;
mod operator;
pub(crate) mod origins;
pub(crate) mod registration;
mod sharing;
pub(crate) mod tenants;
pub(crate) mod user_id;

pub use self::admin::TenantAdmin;
pub use self::apis::{ApiInfo, ApiSharing, Apis};
pub(crate) use self::assertions::Assertions;
pub use self::client_auth::ClientAuthMethod;
pub(crate) use self::client_auth::{AuthenticatedClient, ClientAuth, check_in_service, served_tenant};
pub use self::clients::{ClientChange, ClientInfo, Clients, Home, NewClient, NewClientSecret};
pub use self::credentials::ClientCredentials;
pub use self::limits::Limits;
pub use self::operator::{AuthenticatedOperator, BackupOperator, OperatorAuth, SuperOperator};
pub use self::origins::Origins;
pub use self::registration::Registered;
pub(crate) use self::registration::SelfRegistration;
pub use self::sharing::{ANY_TENANT, SharedWith};
pub use self::tenants::{Brand, Color, MAX_LOGO_BYTES, NewTenant, TenantChange, TenantInfo, TenantUsage, Tenants};
pub(crate) use self::user_id::UserId;
