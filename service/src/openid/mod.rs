//! The OpenID provider.
//!
//! No flow is stored. A request that is under way travels with the browser as a sealed ticket, and an authorization code
//! is sealed too, so any node can take any step and a visitor who does not sign in costs no log write.

mod authorize;
mod browser;
mod code;
mod forms;
mod identity;
mod logout;
mod redirect;
mod request;
mod ticket;
mod upstream;

use crate::{Error, Secret};

pub use browser::{Browser, SessionCookie};
pub use code::{CodeGrant, challenge_of};
pub use forms::Decision;
pub use logout::EndSessionRequest;
pub(crate) use redirect::with_query;
pub use request::AuthorizationRequest;
pub use upstream::Callback;

/// The answer to one step of a browser's.
#[derive(Debug)]
pub struct Turn {
    pub screen: Screen,
    pub cookies: Vec<SessionCookie>,
}

/// What the person sees next. A form sends its `ticket` back.
#[derive(Debug)]
pub enum Screen {
    /// To a place that a client or a provider has registered.
    Redirect(Secret),
    Choose {
        client: String,
        /// The request, for each choice to repeat.
        query: String,
        providers: Vec<Choice>,
        /// Whether people other than admins can use a password.
        passwords: bool,
    },
    SignIn {
        client: String,
        ticket: Secret,
        identity: String,
        /// The tenant, if its people can reset their passwords here.
        reset_in: Option<String>,
        refusal: Option<Error>,
    },
    Otp {
        client: String,
        ticket: Secret,
        refusal: Option<Error>,
    },
    Consent {
        client: String,
        ticket: Secret,
        person: String,
        scopes: Vec<String>,
        /// Where the browser goes next, which the client cannot choose as freely as its name.
        destination: String,
    },
    ConfirmSignOut {
        ticket: Secret,
    },
    SignedOut,
}

#[derive(Debug)]
pub struct Choice {
    pub id: String,
    pub name: String,
}

impl From<Screen> for Turn {
    fn from(screen: Screen) -> Self {
        Self { screen, cookies: Vec::new() }
    }
}
