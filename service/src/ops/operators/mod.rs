//! Operators: their sessions, accounts and API tokens.

mod accounts;
mod api_tokens;
mod cooldown;
mod last_known;
mod login;
mod recovery;
mod sessions;

use std::sync::Arc;

use crate::identity::Passwords;
use crate::infra::Throttle;
use crate::state::{AuditTrail, Store};
use crate::tenancy::OperatorAuth;

pub use self::accounts::{OperatorChange, OperatorInfo, PasswordChange};
pub use self::api_tokens::{ApiTokenInfo, ApiTokens, NewApiToken};
pub use self::cooldown::Cooldown;
pub use self::last_known::LastKnownOperator;
pub use self::login::{Login, OperatorTokens, Renewal};
pub use self::recovery::Recovery;
pub use self::sessions::OperatorSessionInfo;

/// Manages operators and their sessions.
#[derive(Clone)]
pub struct Operators {
    store: Store,
    trail: AuditTrail,
    operator_auth: OperatorAuth,
    passwords: Passwords,
    throttle: Arc<Throttle>,
}

impl Operators {
    pub(crate) fn new(store: &Store, trail: &AuditTrail, operator_auth: &OperatorAuth, passwords: &Passwords) -> Self {
        Self {
            store: store.clone(),
            trail: trail.clone(),
            operator_auth: operator_auth.clone(),
            passwords: passwords.clone(),
            throttle: Arc::default(),
        }
    }
}
