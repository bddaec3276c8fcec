//! The OpenID provider: the code and device flows in the browser, ID tokens, userinfo, signing out and the account page. `gateway` is a client of it
//! for applications that cannot be one.
//!
//! The code flow is not stored. A request that is under way travels with the browser as a sealed ticket, and an authorization
//! code is sealed too, so any node can take any step and a visitor who does not sign in costs no log write. It says
//! which [`Screen`] comes next and renders none, and it does not spend codes (`oauth`).

mod account;
mod authorize;
mod browser;
pub(crate) mod code;
mod consent;
mod destination;
pub(crate) mod device;
mod documents;
mod gateway;
mod hint;
pub(crate) mod id_token;
mod logout;
mod mail_pages;
mod memory;
mod parked;
mod pushed;
mod redirect;
mod request;
mod screen;
mod second_step;
mod session_proof;
mod sign_in;
mod sign_up;
mod tenant;
mod ticket;
mod upstream;
mod userinfo;

use std::sync::Arc;

use crate::identity::{Federation, MailedLinks, PasswordCheck, Registrar, SessionOpener, SignInLog};
use crate::infra::Throttle;
use crate::state::Store;
use crate::tenancy::{Assertions, ClientAuth, Limits, SelfRegistration};
use crate::tokens::Proofs;

pub use self::account::{
    AccountForm, AccountPage, AccountRequest, AccountScreen, AccountView, Credentials, Overview, Task,
};
pub use self::browser::{Browser, Cookie};
pub(crate) use self::code::Code;
pub use self::code::challenge_of;
pub use self::consent::Consent;
pub use self::destination::{Destination, Destinations};
pub use self::device::{DeviceAsking, DeviceAuthorization};
pub use self::gateway::{AppCookie, AppRequest, GatewaySignIn, Passage, Protection};
pub use self::logout::{BrowserSignOut, EndSessionRequest};
pub use self::mail_pages::{LinkForm, LinkRequest, MailPages};
pub use self::pushed::Pushed;
pub use self::request::AuthorizationRequest;
pub use self::screen::{
    AddressPage, AskForLinkPage, Choice, ConsentPage, EnrolPage, Form, LinkPage, News, NextStep, PasskeyForm,
    Passwords, Screen, SecondStepPage, SignInPage, SignUpPage, SignedIn, Stranger, UnverifiedPage, Way,
};
pub use self::sign_up::SignUp;
pub use self::upstream::Callback;
pub use self::userinfo::UserinfoEndpoint;

/// Takes a browser from an authorization request to a code.
#[derive(Clone)]
pub struct CodeFlow {
    store: Store,
    limits: Limits,
    people: People,
    registration: SelfRegistration,
    /// At user codes.
    guesses: Arc<Throttle>,
}

/// The ways in which the pages come to know who someone is.
#[derive(Clone)]
pub(crate) struct People {
    pub sign_in_log: SignInLog,
    pub password_check: PasswordCheck,
    pub session_opener: SessionOpener,
    pub federation: Federation,
    pub registrar: Registrar,
    pub mailed_links: MailedLinks,
}

impl CodeFlow {
    pub(crate) fn new(store: &Store, limits: &Limits, people: People, registration: &SelfRegistration) -> Self {
        Self {
            store: store.clone(),
            limits: limits.clone(),
            people,
            registration: registration.clone(),
            guesses: Arc::default(),
        }
    }
}

/// Takes the authorization requests that a client brings itself, before any browser comes: pushed ones, and devices'.
#[derive(Clone)]
pub struct BackChannel {
    store: Store,
    client_auth: ClientAuth,
    assertions: Assertions,
    limits: Limits,
    registration: SelfRegistration,
    proofs: Proofs,
}

impl BackChannel {
    pub(crate) fn new(
        store: &Store,
        client_auth: &ClientAuth,
        assertions: &Assertions,
        limits: &Limits,
        registration: &SelfRegistration,
        proofs: &Proofs,
    ) -> Self {
        Self {
            store: store.clone(),
            client_auth: client_auth.clone(),
            assertions: assertions.clone(),
            limits: limits.clone(),
            registration: registration.clone(),
            proofs: proofs.clone(),
        }
    }
}
