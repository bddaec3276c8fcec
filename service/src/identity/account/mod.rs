//! What people do with their own account.

mod devices;
mod home;
mod otp;
mod sessions;
mod user_agent;

use quorate_domain::model::change_user::Change;
use quorate_domain::model::{Password, User, outcome};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::passwords::Passwords;
use super::users::{change_of, password_hash, sealed_password};
use crate::base::input::check_new_password;
use crate::base::{Call, Error, Secret};
use crate::identity::UserInfo;
use crate::state::{Actor, Party, Reader, Store};
use crate::tenancy::Limits;
use crate::tenancy::user_id::current_user;
use crate::tokens::AuthenticatedUser;

pub use self::devices::Device;
pub(crate) use self::devices::{ThisBrowser, devices_of};
pub use self::home::{HomePage, HomePages};
pub(crate) use self::otp::{FRESH_SIGN_IN_MS, OtpSetup, second_factor};
pub use self::otp::{OtpCode, OtpEnrolment, OtpStatus, RecoveryCodes};
pub use self::sessions::{OwnSession, OwnSessions};
pub(crate) use self::user_agent::name_of_passkey;

#[derive(Debug, Serialize, ToSchema)]
pub struct Me {
    /// The token's `sub`.
    pub subject: String,
    pub tenant_id: String,
    pub session_id: Option<String>,
    /// Null unless the subject is a local user whom Quorate signed in.
    pub user: Option<UserInfo>,
    #[schema(value_type = Object)]
    pub claims: Box<RawValue>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OwnPasswordChange {
    pub current_password: Secret,
    pub password: Secret,
}

/// A person's own password and second factor.
#[derive(Clone)]
pub struct Account {
    store: Store,
    limits: Limits,
    passwords: Passwords,
}

impl Account {
    pub(crate) fn new(store: &Store, limits: &Limits, passwords: &Passwords) -> Self {
        Self { store: store.clone(), limits: limits.clone(), passwords: passwords.clone() }
    }

    pub fn me(&self, bearer: &AuthenticatedUser) -> Me {
        let person = bearer.person().ok();
        // A client learns of the user only what they consented to, which is in the claims.
        let user = person.filter(|person| !person.kind.is_from_browser()).and_then(|person| person.user.as_deref());
        Me {
            subject: bearer.token().claim("sub"),
            tenant_id: bearer.token().tenant().to_owned(),
            session_id: person.map(|person| person.session.to_string()),
            user: user.map(|user| self.store.peek(|reader| UserInfo::new(reader, user))),
            claims: bearer.token().claims().to_owned(),
        }
    }

    /// Ends the user's other sessions.
    pub async fn change_password(
        &self,
        call: &Call,
        bearer: &AuthenticatedUser,
        change: &OwnPasswordChange,
    ) -> Result<(), Error> {
        self.replace_password(call, bearer, bearer.in_person()?, change, Change::OwnPassword).await
    }

    /// The same, for whichever `actor` has shown to be `user`.
    pub(crate) async fn replace_password(
        &self,
        call: &Call,
        actor: &impl Actor,
        user: &User,
        change: &OwnPasswordChange,
        make: fn(Password) -> Change,
    ) -> Result<(), Error> {
        const WRONG: Error = Error::InvalidProof("the current password is wrong");
        self.limits.limit_user(call, user).await?;
        check_new_password(&change.password)?;
        let stored = self.store.read(Consistency::Default, |reader| {
            let user = current_user(reader, user)?;
            Ok((password_hash(reader, user)?, user.credentials_version))
        });
        let (hash, version) = stored.await?;
        let party = Party::Tenant(&user.tenant);
        if !self.passwords.verify(party, change.current_password.clone(), hash).await? {
            return Err(WRONG);
        }
        let hash = self.passwords.hash_new(party, &change.password).await?;
        let outcome = self.change(call, actor, user, |reader, user| {
            (user.credentials_version == version).then_some(()).ok_or(WRONG)?;
            sealed_password(reader, user, &hash).map(make)
        });
        outcome.await.map(drop)
    }

    /// Makes a change to `user` as the record is now.
    pub(crate) async fn change(
        &self,
        call: &Call,
        actor: &impl Actor,
        user: &User,
        make: impl Fn(&Reader<'_>, &User) -> Result<Change, Error> + Sync,
    ) -> Result<outcome::Kind, Error> {
        self.store
            .act(call, actor, "user", |reader| {
                let user = current_user(reader, user)?;
                Ok(change_of(user, make(reader, user)?))
            })
            .await
    }

    /// A stolen token must not be a quicker way to guess at the password or a code.
    async fn limit_own_credentials(&self, call: &Call, bearer: &AuthenticatedUser) -> Result<(), Error> {
        self.limits.limit_user(call, bearer.in_person()?).await
    }

    async fn change_own(
        &self,
        call: &Call,
        bearer: &AuthenticatedUser,
        make: impl Fn(&Reader<'_>, &User) -> Result<Change, Error> + Sync,
    ) -> Result<outcome::Kind, Error> {
        self.change(call, bearer, bearer.in_person()?, make).await
    }
}
