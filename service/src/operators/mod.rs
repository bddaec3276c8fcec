//! Operators: their sessions, accounts and API tokens.

mod accounts;
mod api_tokens;
mod callers;
mod login;
mod recovery;

pub use accounts::{OperatorChange, OperatorInfo, PasswordChange};
pub use api_tokens::{ApiTokenInfo, NewApiToken};
pub use callers::{AuthenticatedOperator, SuperOperator};
pub use login::{Login, OperatorTokens, Renewal};
pub use recovery::Recovery;
