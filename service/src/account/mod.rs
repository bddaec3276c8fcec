//! What people do with their own account.

mod holder;
mod otp;
mod sessions;

use quorate_domain::model::change_user::Change;
use quorate_domain::model::{SessionKind, User, outcome};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::admission::Party;
use crate::consensus::Reader;
use crate::users::{change_of, sealed_password};
use crate::{Call, Error, Secret, Service, UserInfo, passwords};

pub use holder::{AuthenticatedUser, UserCredential};
pub(crate) use otp::second_factor;
pub use otp::{OtpCode, OtpEnrolment, OtpStatus, RecoveryCodes};
pub use sessions::OwnSession;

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

impl Service {
    pub fn me(&self, holder: &AuthenticatedUser) -> Me {
        let person = holder.person().ok();
        // A client learns of the user only what they consented to, which is in the claims.
        let user = person.filter(|person| person.kind != SessionKind::Code).and_then(|person| person.user.as_deref());
        Me {
            subject: holder.claim("sub"),
            tenant_id: holder.verified().tenant.clone(),
            session_id: person.map(|person| person.session.to_string()),
            user: user.map(UserInfo::new),
            claims: holder.verified().claims().to_owned(),
        }
    }

    /// Ends the user's other sessions.
    pub async fn change_own_password(
        &self,
        call: &Call,
        holder: &AuthenticatedUser,
        change: &OwnPasswordChange,
    ) -> Result<(), Error> {
        const WRONG: Error = Error::InvalidProof("the current password is wrong");
        self.limit_own_credentials(call, holder).await?;
        passwords::check_new(&change.password)?;
        let stored = self.read(Consistency::Default, |reader| {
            let user = holder.current(reader)?;
            Ok((reader.password_hash(user)?, user.credentials_version))
        });
        let (hash, version) = stored.await?;
        let party = Party::Tenant(&holder.verified().tenant);
        if !self.passwords.verify(party, change.current_password.clone(), hash).await? {
            return Err(WRONG);
        }
        let hash = self.hash_new(party, &change.password).await?;
        let outcome = self.change_own(call, holder, |reader, user| {
            (user.credentials_version == version).then_some(()).ok_or(WRONG)?;
            sealed_password(reader, user, &hash).map(Change::OwnPassword)
        });
        outcome.await.map(drop)
    }

    /// A stolen token must not be a quicker way to guess at the password or a code.
    async fn limit_own_credentials(&self, call: &Call, holder: &AuthenticatedUser) -> Result<(), Error> {
        let user = holder.in_person()?;
        self.limit_sign_in(call, &user.tenant, &user.profile().email).await
    }

    async fn change_own(
        &self,
        call: &Call,
        holder: &AuthenticatedUser,
        make: impl Fn(&Reader<'_>, &User) -> Result<Change, Error> + Sync,
    ) -> Result<outcome::Kind, Error> {
        self.act(call, holder, "user", |reader| {
            let user = holder.current(reader)?;
            Ok(change_of(user, make(reader, user)?))
        })
        .await
    }
}
