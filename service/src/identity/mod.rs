//! People: users, passwords, second factors, signing in, upstream providers, impersonation and a person's own account.
//!
//! It ends in a session, which `tokens` signs. It knows nothing of browsers' redirects and forms, which are `oidc`'s,
//! and operators are not people in this sense (`ops`).

pub(crate) mod account;
pub(crate) mod federation;
mod impersonation;
mod onboarding;
pub(crate) mod passkeys;
mod passwords;
pub(crate) mod sign_in;
mod users;

pub use self::account::{
    Account, Device, HomePage, HomePages, Me, OtpCode, OtpEnrolment, OtpStatus, OwnPasswordChange, OwnSession,
    OwnSessions, RecoveryCodes,
};
pub(crate) use self::federation::{Endpoint, Federation, Upstream, UpstreamIdentity, UpstreamTokens};
pub use self::federation::{LinkInfo, NewLink, ProviderFields, ProviderInfo, Providers};
pub use self::impersonation::{ImpersonationInfo, Impersonations, NewImpersonation, StartedImpersonation};
pub use self::onboarding::{Onboarded, Onboarder, Onboarding};
pub(crate) use self::passwords::Passwords;
pub use self::sign_in::{
    AccountName, App, Credentials, Delivery, LinkAndPassword, LoginSessions, MailedLink, MailedLinks, Registrar,
    Registration, SignIn, Terms, VerifiedEmail,
};
pub(crate) use self::sign_in::{Asker, Checked, PasswordCheck, Proof, SessionOpener, SignInLog};
pub use self::users::is_email;
pub use self::users::{
    FoundUser, Imported, ImportedUser, MAX_IMPORT, MAX_LOOKUP, NewUser, UserChange, UserFilter, UserImport, UserInfo,
    UserLookup, Users, is_user_id, is_username,
};
