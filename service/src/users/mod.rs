//! Managing a tenant's users.

mod claims;
mod fields;

use quorate_domain::TenantView;
use quorate_domain::model::change_user::{Change, Edit, Plain};
use quorate_domain::model::{ChangeUser, CreateUsers, User, command, outcome};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::admission::Party;
use crate::consensus::Reader;
use crate::input::require;
use crate::{Call, Error, Page, PageRequest, Secret, Service, TenantAdmin, passwords};

pub(crate) use claims::{access_claims, identity_claims, subject_of};
pub(crate) use fields::{Drafted, UserId, is_email, is_user_id, is_username, owner, sealed_password};
pub use fields::{NewUser, UserChange, UserInfo};

const MAX_IMPORT: usize = 1000;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UserImport {
    /// Up to 1,000, each with a `password_hash` or no password.
    pub users: Vec<NewUser>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Imported {
    pub imported: usize,
}

impl Service {
    pub async fn create_user(&self, call: &Call, admin: &TenantAdmin, request: NewUser) -> Result<UserInfo, Error> {
        let user = self.draft_user(Party::Tenant(admin.tenant()), request).await?;
        self.create_users(call, admin, &[user]).await.map(|user| UserInfo::new(&user))
    }

    /// All or none.
    pub async fn import_users(&self, call: &Call, admin: &TenantAdmin, import: UserImport) -> Result<Imported, Error> {
        require("users", (1..=MAX_IMPORT).contains(&import.users.len()), &format!("have 1 to {MAX_IMPORT} items"))?;
        let drafts = import.users.into_iter().enumerate().map(|(at, user)| {
            let drafted = require("password", user.password.is_none(), "be absent; an import takes password_hash");
            drafted.and_then(|()| user.into_draft()).map_err(|error| Error::Invalid(format!("users[{at}].{error}")))
        });
        let drafts = drafts.collect::<Result<Vec<_>, _>>()?;
        self.create_users(call, admin, &drafts).await.map(|_| Imported { imported: drafts.len() })
    }

    pub async fn change_user(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        id: &str,
        change: &UserChange,
    ) -> Result<UserInfo, Error> {
        let hash = match &change.password {
            Some(password) => Some(self.hash_new(Party::Tenant(admin.tenant()), password).await?),
            None => None,
        };
        let outcome = self.manage_user(call, admin, id, |reader, user| {
            let password = hash.as_ref().map(|hash| sealed_password(reader, user, hash)).transpose()?;
            Ok(Change::Edit(Edit { profile: Some(change.apply(user.profile())?), password }))
        });
        changed(outcome.await?).map(|user| UserInfo::new(&user))
    }

    /// Locking ends the user's sessions.
    pub async fn lock_user(&self, call: &Call, admin: &TenantAdmin, id: &str, locked: bool) -> Result<UserInfo, Error> {
        changed(self.manage_user(call, admin, id, |_, _| Ok(Change::Locked(locked))).await?)
            .map(|user| UserInfo::new(&user))
    }

    pub async fn delete_user(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<(), Error> {
        self.manage_user(call, admin, id, |_, _| Ok(Change::Delete(Plain {}))).await.map(drop)
    }

    pub async fn clear_otp(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<(), Error> {
        self.manage_user(call, admin, id, |_, _| Ok(Change::ClearOtp(Plain {}))).await.map(drop)
    }

    pub async fn user(&self, admin: &TenantAdmin, id: &str) -> Result<UserInfo, Error> {
        self.read(Consistency::Default, |reader| {
            // The upgrade of a hash is not fenced.
            reader.view.needs_latest();
            find(reader.tenant(admin.tenant())?, id).map(UserInfo::new)
        })
        .await
    }

    pub async fn users(
        &self,
        admin: &TenantAdmin,
        email: Option<&str>,
        page: &PageRequest,
    ) -> Result<Page<UserInfo>, Error> {
        self.read(Consistency::Default, |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            let (all, id) = (tenant.users(&page.after::<String>()?), |user: &User| user.id.clone());
            match email {
                Some(email) => {
                    let found = tenant.user_named(email).filter(|_| email.contains('@'));
                    page.take(reader.settings, found.into_iter(), id, UserInfo::new)
                }
                None => page.take(reader.settings, all, id, UserInfo::new),
            }
        })
        .await
    }

    /// Checks the fields, and hashes the password if there is one.
    pub(crate) async fn draft_user(&self, party: Party<'_>, mut request: NewUser) -> Result<Drafted, Error> {
        require(
            "password",
            request.password.is_none() || request.password_hash.is_none(),
            "be absent beside password_hash",
        )?;
        let password = request.password.take();
        let mut drafted = request.into_draft()?;
        if let Some(password) = password {
            drafted.hash = Some(self.hash_new(party, &password).await?);
        }
        Ok(drafted)
    }

    pub(crate) async fn hash_new(&self, party: Party<'_>, password: &Secret) -> Result<Secret, Error> {
        passwords::check_new(password)?;
        self.passwords.hash(party, password.clone()).await
    }

    async fn create_users(&self, call: &Call, admin: &TenantAdmin, drafts: &[Drafted]) -> Result<User, Error> {
        let outcome = self.act(call, admin, "tenant", |reader| {
            let tenant = reader.tenant(admin.tenant())?.id.clone();
            let users = drafts.iter().map(|draft| draft.seal(reader, &tenant)).collect::<Result<_, _>>()?;
            Ok(command::Kind::CreateUsers(CreateUsers {
                tenant,
                users,
                max_users: reader.settings.max_users_per_tenant,
            }))
        });
        changed(outcome.await?)
    }

    async fn manage_user(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        id: &str,
        make: impl Fn(&Reader<'_>, &User) -> Result<Change, Error> + Sync,
    ) -> Result<outcome::Kind, Error> {
        self.act(call, admin, "user", |reader| {
            let user = find(reader.tenant(admin.tenant())?, id)?;
            Ok(change_of(user, make(reader, user)?))
        })
        .await
    }
}

pub(crate) fn find<'a>(tenant: TenantView<'_, 'a>, id: &str) -> Result<&'a User, Error> {
    tenant.user(id).ok_or(Error::NotFound("user"))
}

/// The command that makes a change to this version of the user.
pub(crate) fn change_of(user: &User, change: Change) -> command::Kind {
    let (tenant, id) = (user.tenant.clone(), user.id.clone());
    command::Kind::ChangeUser(ChangeUser { tenant, id, version: user.fence, change: Some(change) })
}

pub(crate) fn changed(outcome: outcome::Kind) -> Result<User, Error> {
    if let outcome::Kind::User(user) = outcome { Ok(user) } else { Err(Error::WRONG_OUTCOME) }
}
