//! Signing in through an application's own form, which gives a session of the tenant's built-in client.

mod admit;
mod backend;
mod check;
mod letters;
mod link;
mod links;
mod log;
mod open;
mod register;
mod session;

use crate::base::{Call, Error, Secret};
use crate::tenancy::Limits;
use crate::tokens::Tokens;

pub(crate) use self::admit::{Attempt, NOT_VERIFIED, RECHECK, SecondStep, has_password};
pub(crate) use self::check::{Checked, PasswordCheck, Proof};
pub(crate) use self::link::reset_removes_factors;
pub use self::link::{App, MailedLink};
pub(crate) use self::links::Asker;
pub use self::links::{AccountName, LinkAndPassword, MailedLinks, VerifiedEmail};
pub(crate) use self::log::SignInLog;
pub(crate) use self::open::{REPEATS_WITHIN_MS, SessionOpener};
pub(crate) use self::register::{Desk, takes_registrations};
pub use self::register::{Registrar, Registration};
pub use self::session::LoginSessions;

/// How often a sign-in starts over because the user changed while their password was being checked.
const CHECKS: usize = 4;

/// What a person typed. It has not been checked.
#[derive(Debug)]
pub struct Credentials {
    pub tenant: String,
    pub identity: String,
    pub password: Secret,
    pub otp: Option<Secret>,
}

/// What is settled for the life of a sign-in's session.
#[derive(Debug, Clone, Default)]
pub struct Terms {
    pub delivery: Delivery,
    /// No grace applies to a spent refresh token, not even that of cookies.
    pub strict_refresh: bool,
    /// The latest access token, while it is valid, can stand in for the refresh token.
    pub refresh_by_access_token: bool,
    /// The claims are those of the token profile `{"sub": "email", "role": true}`.
    pub email_and_role: bool,
}

/// How the tokens of a sign-in reach the person.
#[derive(Debug, Clone, Default)]
pub enum Delivery {
    #[default]
    Body,
    /// With the origin of the page that asked, if that is not Quorate's own.
    Cookies { foreign_origin: Option<String> },
}

/// Signs people in through an application's own form.
#[derive(Clone)]
pub struct SignIn {
    limits: Limits,
    password_check: PasswordCheck,
    session_opener: SessionOpener,
}

impl SignIn {
    pub(crate) fn new(limits: &Limits, password_check: &PasswordCheck, session_opener: &SessionOpener) -> Self {
        Self { limits: limits.clone(), password_check: password_check.clone(), session_opener: session_opener.clone() }
    }

    pub async fn log_in(&self, call: &Call, credentials: &Credentials, terms: &Terms) -> Result<Tokens, Error> {
        self.limits.limit_sign_in(call, &credentials.tenant, &credentials.identity).await?;
        for _ in 0..CHECKS {
            let (checked, additional) =
                self.password_check.check(call, credentials, terms.delivery.foreign_origin()).await?;
            match self.session_opener.open_login(call, &checked, credentials.otp.as_ref(), terms).await {
                Err(error) if error == RECHECK => {}
                opened => return opened.map(|tokens| Tokens { additional, ..tokens }),
            }
        }
        Err(Error::Busy)
    }
}

impl Delivery {
    fn foreign_origin(&self) -> Option<&str> {
        if let Self::Cookies { foreign_origin } = self { foreign_origin.as_deref() } else { None }
    }
}
