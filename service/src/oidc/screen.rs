//! What a browser is shown next. Nothing here is markup, or a sentence for a person: those are the edge's.

use super::account::AccountScreen;
use super::browser::Cookie;
use super::device::DeviceAsking;
use crate::base::{Error, Secret};
use crate::identity::{App, MailedLink, OtpEnrolment};
use crate::state::Reader;
use crate::tenancy::Brand;

/// The answer to one step of a browser's.
#[derive(Debug)]
pub struct NextStep {
    pub screen: Screen,
    /// Why what was sent is refused, or why the way ends here.
    pub refusal: Option<Error>,
    pub brand: Brand,
    pub cookies: Vec<Cookie>,
}

#[derive(Debug)]
pub enum Screen {
    /// To a place that a client or a provider has registered.
    Redirect(Secret),
    /// To one of Quorate's own pages. It is a path without its first slash, and a query.
    Go(Secret),
    /// A redirect, as a form that submits itself.
    Post {
        url: String,
        fields: Vec<(String, Secret)>,
    },
    Address(AddressPage),
    SignIn(SignInPage),
    SignUp(SignUpPage),
    SecondStep(SecondStepPage),
    Enrol(EnrolPage),
    RecoveryCodes {
        codes: Vec<Secret>,
        then: Way,
    },
    Unverified(UnverifiedPage),
    Consent(Box<ConsentPage>),
    /// Asks for the code that a device shows.
    UserCode {
        typed: Secret,
    },
    ConfirmSignOut {
        ticket: Secret,
        /// Of the form's own address.
        query: String,
        cancel: Way,
    },
    AskForLink(AskForLinkPage),
    Link(LinkPage),
    Account(Box<AccountScreen>),
    /// Nothing is asked, but there are ways on.
    Notice {
        news: News,
        ways: Vec<Way>,
    },
}

/// What each form on the way to a code has.
#[derive(Debug)]
pub struct Form {
    /// The application's name. Absent on the way to the account page.
    pub client: Option<String>,
    /// To be sent back.
    pub ticket: Secret,
    /// The request, for links and for the form's own address, so that reloading that starts the step again.
    pub query: String,
}

/// A form that a script fills in with what an authenticator answers.
#[derive(Debug)]
pub struct PasskeyForm {
    pub ticket: Secret,
    /// For `navigator.credentials`, as JSON.
    pub options: String,
}

/// Asks for the address by which a shared client's tenant is found.
#[derive(Debug)]
pub struct AddressPage {
    pub form: Form,
    pub address: String,
    pub signed_in: Vec<SignedIn>,
}

#[derive(Debug)]
pub struct SignInPage {
    pub form: Form,
    pub identity: String,
    pub providers: Vec<Choice>,
    pub passwords: Passwords,
    pub passkey: Option<PasskeyForm>,
    /// The query of the page that mails a reset link, if the tenant's people can have one.
    pub reset: Option<String>,
    pub registers: bool,
}

/// How a sign-in page offers passwords.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Passwords {
    Form,
    Link,
    LinkForAdmins,
}

#[derive(Debug)]
pub struct SignUpPage {
    pub form: Form,
    pub email: String,
    pub name: String,
}

#[derive(Debug)]
pub struct SecondStepPage {
    pub form: Form,
    pub takes_code: bool,
    pub passkey: Option<PasskeyForm>,
}

/// For someone who must have a second factor, and has none yet.
#[derive(Debug)]
pub struct EnrolPage {
    pub form: Form,
    pub authenticator: OtpEnrolment,
    pub passkey: Option<PasskeyForm>,
}

/// For someone who cannot sign in until their address is verified. Its form asks for a link.
#[derive(Debug)]
pub struct UnverifiedPage {
    pub form: Form,
    pub address: String,
    pub is_mailed: bool,
    pub can_mail: bool,
}

#[derive(Debug)]
pub struct ConsentPage {
    pub form: Form,
    pub person: String,
    pub scopes: Vec<String>,
    /// Whether the client sees roles and groups whatever the scopes.
    pub sees_roles: bool,
    /// Where the browser goes next, which the client cannot choose as freely as its name.
    pub destination: String,
    /// The APIs that it would call. They are shown where no admin's choice of a redirect vouches for the client.
    pub audience: Vec<String>,
    pub stranger: Option<Stranger>,
    pub device: Option<DeviceAsking>,
}

#[derive(Debug)]
pub struct AskForLinkPage {
    pub is_reset: bool,
    pub tenant: String,
    /// Names the tenant, and what the person was doing.
    pub query: String,
    pub back: Way,
}

/// What a mailed link opens. Opening it spends nothing.
#[derive(Debug)]
pub struct LinkPage {
    pub kind: MailedLink,
    pub token: Secret,
    pub email: String,
    /// Whether a reset will remove second factors.
    pub removes_factors: bool,
    /// To a reset, for whoever does not have the password.
    pub reset: Way,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum News {
    /// The refusal says what.
    Trouble,
    Mailed {
        is_reset: bool,
    },
    SpentLink,
    Verified,
    PasswordChanged {
        removed_factors: bool,
        has_passkeys: bool,
    },
    DeviceDecided {
        approved: bool,
    },
    SignedOut,
}

/// Somewhere to go next.
#[derive(Debug, Clone)]
pub enum Way {
    /// On with an authorization request, by its query.
    Continue(String),
    App(App),
    /// The account page of this tenant, where a person who is not signed in is asked to.
    Account(String),
    /// To the page that mails a link, by its query.
    NewLink {
        is_reset: bool,
        query: String,
    },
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
        Self { screen, refusal: None, brand: Brand::default(), cookies: Vec::new() }
    }
}

impl Screen {
    /// The same, as a page of this tenant's.
    pub(super) fn of(self, reader: &Reader<'_>, tenant: &str) -> NextStep {
        let brand = reader.view.tenant(tenant).map(|tenant| Brand::of(&tenant));
        NextStep { brand: brand.unwrap_or_default(), ..self.into() }
    }
}

impl NextStep {
    pub(super) fn refusing(self, refusal: Option<Error>) -> Self {
        Self { refusal, ..self }
    }

    pub(super) fn setting(mut self, cookies: impl IntoIterator<Item = Cookie>) -> Self {
        self.cookies.extend(cookies);
        self
    }
}
