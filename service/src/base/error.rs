//! Why a use case did not happen. Every message is meant for the caller and holds no secret.

use quorate_domain::model::{Refusal, Refused};
use quorate_raft::Unavailable;

use super::declared::Mistake;
use super::rejection::Rejection;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("the configuration has mistakes, so nothing was changed")]
    Mistakes(Vec<Mistake>),
    #[error("the claim {0:?} is reserved")]
    ReservedClaim(String),
    #[error("the scope {0:?} is not among those granted")]
    InvalidScope(String),
    #[error("the audience {0:?} is not among the client's")]
    InvalidAudience(String),
    #[error("the resource {0:?} is not among those that the authorization request named")]
    NotGranted(String),
    #[error("{0:?} is another tenant's audience or issuer, and is not shared with this one")]
    NotShared(String),
    #[error("the token would be {size} bytes, and the limit (max-token-bytes) is {limit}")]
    TokenTooLarge { size: usize, limit: usize },
    #[error("this node does not serve stale reads; an operator can allow them with --allow-stale")]
    StaleNotAllowed,
    #[error("{0}")]
    InvalidGrant(&'static str),
    #[error("the link is not valid: it has been used, has expired, or was not copied whole")]
    InvalidLink,
    #[error("{0}")]
    RegistrationRefused(String),
    /// With the error code that an OAuth extension has for it.
    #[error("{detail}")]
    Protocol { code: &'static str, detail: String },
    /// At the token endpoint, where it is no verdict on a token (RFC 9449 §5, §8).
    #[error(transparent)]
    Dpop(Rejection),

    #[error("the client's id, secret or certificate is missing or wrong")]
    InvalidClient,
    #[error("the client is disabled")]
    DisabledClient,
    #[error("the client's assertion is refused: {0}")]
    InvalidAssertion(&'static str),
    #[error("an operator's token is needed, and this one is missing, wrong or expired")]
    InvalidOperator,
    #[error("the name or password is wrong")]
    InvalidLogin,
    #[error("{0}")]
    InvalidProof(&'static str),
    #[error(transparent)]
    Token(#[from] Rejection),
    #[error("X-Service-Name and X-Service-Token do not identify a client of this tenant")]
    InvalidService,
    #[error("a one-time code is needed")]
    OtpRequired,
    #[error("the one-time code is wrong, or has been used")]
    InvalidOtp,
    #[error("the account is locked")]
    Locked,
    /// The caller is known, and may not go on for a reason that has a code of its own.
    #[error("{detail}")]
    Denied { code: &'static str, detail: &'static str },

    #[error("the client is not registered for the grant type {0:?}")]
    GrantNotAllowed(&'static str),
    #[error("{0}")]
    Forbidden(&'static str),

    #[error("no such {0}")]
    NotFound(&'static str),
    #[error("no such user: {0:?}")]
    NoSuchUser(String),
    #[error("no such tenant: {0:?}")]
    NoSuchTenant(String),
    #[error("{0:?} already exists")]
    Exists(String),
    #[error("the name {0:?} belongs to another tenant")]
    NameTaken(String),
    /// The request is well formed, but the present state does not allow it.
    #[error("{detail}")]
    Conflict { code: &'static str, detail: String },
    #[error("it has changed since it was read (If-Match); read it again")]
    Changed,
    #[error("there have been too many wrong tries; try again in {seconds} s")]
    Throttled { seconds: u64 },
    #[error("there have been too many requests ({setting}); try again in {seconds} s")]
    RateLimited { setting: &'static str, seconds: u64 },
    #[error("the tenant has reached its quota ({0}); try again in a second")]
    OverRate(&'static str),

    #[error("the feed was not read quickly enough")]
    SlowReader,

    #[error(transparent)]
    Unavailable(#[from] Unavailable),
    #[error("the cluster has not finished starting")]
    Starting,
    #[error("too many requests of this kind are under way")]
    Busy,
    #[error("this node has reached its limit ({0})")]
    Full(&'static str),
    #[error("this node's clock is too far behind the cluster's to issue a token")]
    ClockBehind,
    #[error("this node cannot open the cluster's keys with its cluster secret")]
    Sealed,
    #[error("a service that the tenant relies on could not be used: {0}")]
    Upstream(&'static str),

    #[error("{0}")]
    Internal(&'static str),
}

/// The kinds of error that an edge tells apart by status.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Invalid,
    Unauthenticated,
    Forbidden,
    NotFound,
    Conflict,
    PreconditionFailed,
    Throttled,
    /// The node cannot know now. It is never a verdict on a token.
    Unavailable,
    Internal,
}

impl Error {
    pub fn class(&self) -> Class {
        self.describe().0
    }

    /// A stable name for programs to match on.
    pub fn code(&self) -> &'static str {
        self.describe().1
    }

    fn describe(&self) -> (Class, &'static str) {
        match self {
            Self::Invalid(_) => (Class::Invalid, "invalid_request"),
            Self::Mistakes(_) => (Class::Invalid, "invalid_configuration"),
            Self::Changed => (Class::PreconditionFailed, "precondition_failed"),
            Self::ReservedClaim(_) => (Class::Invalid, "reserved_claim"),
            Self::InvalidScope(_) => (Class::Invalid, "invalid_scope"),
            Self::InvalidAudience(_) | Self::NotGranted(_) | Self::NotShared(_) => (Class::Invalid, "invalid_audience"),
            Self::TokenTooLarge { .. } => (Class::Invalid, "token_too_large"),
            Self::StaleNotAllowed => (Class::Invalid, "stale_not_allowed"),
            Self::InvalidGrant(_) => (Class::Invalid, "invalid_grant"),
            Self::Protocol { code, .. } => (Class::Invalid, code),
            Self::Dpop(rejection) => (Class::Invalid, rejection.code()),
            Self::InvalidClient | Self::DisabledClient | Self::InvalidAssertion(_) => {
                (Class::Unauthenticated, "invalid_client")
            }
            Self::InvalidOperator => (Class::Unauthenticated, "unauthenticated"),
            Self::InvalidLogin => (Class::Unauthenticated, "invalid_credentials"),
            Self::InvalidProof(_) => (Class::Unauthenticated, "invalid_credentials"),
            Self::InvalidLink => (Class::Invalid, "invalid_link"),
            Self::RegistrationRefused(_) => (Class::Invalid, "registration_refused"),
            Self::Token(rejection) => (Class::Unauthenticated, rejection.code()),
            Self::InvalidService => (Class::Unauthenticated, "invalid_service"),
            Self::SlowReader => (Class::Throttled, "slow_reader"),
            Self::OtpRequired => (Class::Unauthenticated, "otp_required"),
            Self::InvalidOtp => (Class::Unauthenticated, "invalid_otp"),
            Self::Denied { code, .. } => (Class::Forbidden, code),
            Self::RateLimited { .. } => (Class::Throttled, "rate_limited"),
            Self::OverRate(_) => (Class::Throttled, "quota_exceeded"),
            Self::Upstream(_) => (Class::Unavailable, "upstream_unavailable"),
            Self::Locked => (Class::Forbidden, "locked"),
            Self::Conflict { code, .. } => (Class::Conflict, code),
            Self::Throttled { .. } => (Class::Throttled, "too_many_attempts"),
            Self::Unavailable(Unavailable::UpgradePending) => (Class::Conflict, "upgrade_pending"),
            Self::GrantNotAllowed(_) => (Class::Forbidden, "unauthorized_client"),
            Self::Forbidden(_) => (Class::Forbidden, "forbidden"),
            Self::NotFound(_) | Self::NoSuchUser(_) | Self::NoSuchTenant(_) => (Class::NotFound, "not_found"),
            Self::Exists(_) => (Class::Conflict, "already_exists"),
            Self::NameTaken(_) => (Class::Conflict, "name_taken"),
            Self::Unavailable(Unavailable::Overloaded) | Self::Busy | Self::Full(_) => {
                (Class::Unavailable, "overloaded")
            }
            Self::Unavailable(Unavailable::OutcomeUnknown) => (Class::Unavailable, "outcome_unknown"),
            Self::Unavailable(Unavailable::NoQuorum) => (Class::Unavailable, "no_quorum"),
            Self::Unavailable(_) | Self::Starting | Self::ClockBehind | Self::Sealed => {
                (Class::Unavailable, "unavailable")
            }
            Self::Internal(_) => (Class::Internal, "internal"),
        }
    }

    /// The error for a command about a `thing` that the state machine refused.
    pub(crate) fn refused(refused: Refused, thing: &'static str) -> Self {
        match refused.reason() {
            Refusal::Stale => Self::Busy,
            Refusal::NotFound => Self::NotFound(thing),
            Refusal::Forbidden => Self::Forbidden("the caller may not do this"),
            Refusal::Exists => Self::Exists(refused.name),
            Refusal::NameTaken => Self::NameTaken(refused.name),
            Refusal::SessionEnded => Self::SESSION_ENDED,
            Refusal::SessionExpired => Self::InvalidGrant("the refresh token has expired"),
            Refusal::ClockBehind => Self::ClockBehind,
            Refusal::WrongState => Self::conflict("wrong_state", format!("the {thing} is {}", refused.name)),
            Refusal::Cooldown => Self::conflict(
                "cooldown",
                "the last rotation is too recent (rotation-cooldown); each try now counts towards locking the account",
            ),
            Refusal::TooManyKeys => Self::conflict(
                "too_many_keys",
                "too many retired keys may have live tokens (max-retired-keys); wait, or invalidate some",
            ),
            Refusal::NotDue => Self::conflict("not_due", "the rotation is not due"),
            Refusal::NothingToClean => Self::conflict("nothing_to_clean", "no key is retired"),
            Refusal::NoSigningKey => Self::no_signing_key(&refused.name),
            Refusal::Locked => Self::Locked,
            Refusal::WrongDigest => Self::InvalidProof("the revival digest is wrong, so the session has been ended"),
            Refusal::RenewalsExhausted => Self::conflict(
                "renewals_exhausted",
                "the session cannot be renewed again (max-session-renewals); log in",
            ),
            Refusal::TooManyTokens => Self::conflict("too_many_tokens", "the operator has 100 API tokens; revoke one"),
            Refusal::ProofUsed => Self::InvalidProof("the proof has been used, or is older than one that has"),
            Refusal::Protected => {
                Self::conflict("protected", "a super cannot be deleted, and nobody can lock themselves")
            }
            Refusal::OtpSpent => Self::InvalidOtp,
            Refusal::TenantFull => {
                Self::conflict("too_many", format!("the limit on {} has been reached", refused.name))
            }
            Refusal::OverQuota => {
                Self::conflict("quota_exceeded", format!("the tenant has reached its quota ({})", refused.name))
            }
            Refusal::Changed => Self::Changed,
            Refusal::NotLinked => Self::NOT_LINKED,
            Refusal::Oneself => Self::conflict("protected", "admins cannot lock or delete themselves"),
            Refusal::Malformed | Refusal::Unspecified => Self::Internal("the cluster refused a malformed command"),
        }
    }

    pub(crate) fn conflict(code: &'static str, detail: impl Into<String>) -> Self {
        Self::Conflict { code, detail: detail.into() }
    }

    pub(crate) fn protocol(code: &'static str, detail: &str) -> Self {
        Self::Protocol { code, detail: detail.to_owned() }
    }

    pub(crate) fn no_signing_key(algorithm: &str) -> Self {
        Self::conflict(
            "no_signing_key",
            format!("no {algorithm} key is active; rotate that algorithm, or import a key"),
        )
    }

    pub(crate) const SUSPENDED: Self = Self::Denied { code: "tenant_suspended", detail: "the tenant is suspended" };
    /// For a person on their way to it. The client itself is told [`Self::DisabledClient`].
    pub(crate) const DISABLED: Self = Self::Denied { code: "client_disabled", detail: "the application is disabled" };
    /// The same whether or not there is such a tenant.
    pub(crate) const NOT_SERVED: Self = Self::Forbidden("the client does not serve that tenant");
    pub(crate) const NOT_LINKED: Self = Self::Denied {
        code: "not_linked",
        detail: "this identity is not linked to a user here, and cannot be linked automatically; ask an admin",
    };
    pub(crate) const SECOND_FACTOR_REQUIRED: Self = Self::Denied {
        code: "second_factor_required",
        detail: "this sign-in needs a second factor; set up an authenticator app on the account page, or sign in with a browser",
    };
    pub(crate) const SESSION_ENDED: Self = Self::InvalidGrant("the session has been revoked");
    pub(crate) const WRONG_OUTCOME: Self = Self::Internal("a command had an outcome of the wrong kind");
}
