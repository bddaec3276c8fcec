//! The OpenID provider: the code and device flows in the browser, ID tokens, userinfo and signing out. `gateway` is a client of it
//! for applications that cannot be one.
//!
//! The code flow is not stored. A request that is under way travels with the browser as a sealed ticket, and an authorization
//! code is sealed too, so any node can take any step and a visitor who does not sign in costs no log write. It says
//! which [`Screen`] comes next and renders none, and it does not spend codes (`oauth`).

mod authorize;
mod browser;
pub(crate) mod code;
mod destination;
pub(crate) mod device;
mod documents;
mod forms;
mod gateway;
mod hint;
pub(crate) mod id_token;
mod logout;
mod parked;
mod pushed;
mod redirect;
mod request;
mod session_proof;
mod tenant;
mod ticket;
mod upstream;
mod userinfo;

use std::sync::Arc;

use crate::base::{Error, Secret};
use crate::identity::{Federation, PasswordCheck, SessionOpener, SignInLog};
use crate::infra::Throttle;
use crate::state::Store;
use crate::tenancy::{Assertions, ClientAuth, Limits, SelfRegistration};
use crate::tokens::Proofs;

pub use self::browser::{Browser, SessionCookie};
pub(crate) use self::code::Code;
pub use self::code::challenge_of;
pub use self::destination::{Destination, Destinations};
pub use self::device::{DeviceAsking, DeviceAuthorization};
pub use self::forms::Consent;
pub use self::gateway::{AppCookie, AppRequest, GatewaySignIn, Passage, Protection};
pub use self::logout::{BrowserSignOut, EndSessionRequest};
pub use self::pushed::Pushed;
pub use self::request::AuthorizationRequest;
pub use self::upstream::Callback;
pub use self::userinfo::UserinfoEndpoint;

/// The answer to one step of a browser's.
#[derive(Debug)]
pub struct NextStep {
    pub screen: Screen,
    pub cookies: Vec<SessionCookie>,
}

/// What the person sees next. A form sends its `ticket` back.
#[derive(Debug)]
pub enum Screen {
    /// To a place that a client or a provider has registered.
    Redirect(Secret),
    /// The same, as a form that submits itself.
    Post {
        url: String,
        fields: Vec<(String, Secret)>,
    },
    /// To a provider, with a cookie for what it will not carry.
    Depart {
        url: Secret,
        parked: Secret,
    },
    /// Asks for the address by which a shared client's tenant is found.
    Address {
        client: String,
        ticket: Secret,
        address: String,
        signed_in: Vec<SignedIn>,
        refusal: Option<Error>,
    },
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
        /// Whether the client sees roles and groups whatever the scopes.
        sees_roles: bool,
        /// Where the browser goes next, which the client cannot choose as freely as its name.
        destination: String,
        /// The APIs that it would call. They are shown where no admin's choice of a redirect vouches for the client.
        audience: Vec<String>,
        stranger: Option<Stranger>,
        device: Option<Box<DeviceAsking>>,
    },
    /// Asks for the code that a device shows.
    UserCode {
        typed: Secret,
        refusal: Option<Error>,
    },
    DeviceDecided {
        approved: bool,
    },
    ConfirmSignOut {
        ticket: Secret,
    },
    SignedOut,
}

/// What is known of a client that registered itself, and so chose its own name.
#[derive(Debug)]
pub struct Stranger {
    /// The host of its metadata document, which is the one thing that it has proved.
    pub publisher: Option<String>,
    /// Whether the code goes to this computer, where any program could be listening.
    pub is_local: bool,
}

#[derive(Debug)]
pub struct Choice {
    pub id: String,
    pub name: String,
}

/// Someone whom the browser can go on as.
#[derive(Debug)]
pub struct SignedIn {
    pub person: String,
    /// Its name.
    pub tenant: String,
    /// The request that does so.
    pub query: String,
}

impl From<Screen> for NextStep {
    fn from(screen: Screen) -> Self {
        Self { screen, cookies: Vec::new() }
    }
}

/// Takes a browser from an authorization request to a code.
#[derive(Clone)]
pub struct CodeFlow {
    store: Store,
    limits: Limits,
    sign_in_log: SignInLog,
    password_check: PasswordCheck,
    session_opener: SessionOpener,
    federation: Federation,
    registration: SelfRegistration,
    /// At user codes.
    guesses: Arc<Throttle>,
}

impl CodeFlow {
    pub(crate) fn new(
        store: &Store,
        limits: &Limits,
        sign_in_log: &SignInLog,
        password_check: &PasswordCheck,
        session_opener: &SessionOpener,
        federation: &Federation,
        registration: &SelfRegistration,
    ) -> Self {
        Self {
            store: store.clone(),
            limits: limits.clone(),
            sign_in_log: sign_in_log.clone(),
            password_check: password_check.clone(),
            session_opener: session_opener.clone(),
            federation: federation.clone(),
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
