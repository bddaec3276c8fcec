//! Managing a tenant's users.

mod authenticator;
mod fields;
mod import;
mod lookup;
mod search;
mod spellings;

use std::sync::Arc;

use quorate_domain::model::change_user::{Change, Edit, Plain};
use quorate_domain::model::{ChangeUser, CreateUsers, User, command, outcome};
use quorate_raft::Consistency;
use tokio::sync::Mutex;

use self::fields::Drafted;
use super::passwords::Passwords;
use crate::base::input::require;
use crate::base::{Call, Error};
use crate::state::{Party, Reader, Store};
use crate::tenancy::TenantAdmin;
use crate::tenancy::user_id::find_user;

pub(crate) use self::authenticator::generator;
pub use self::fields::{NewUser, UserChange, UserInfo, is_email, is_user_id, is_username};
pub(crate) use self::fields::{owner, password_hash, sealed_password};
pub use self::import::{Imported, ImportedUser, MAX_IMPORT, UserImport};
pub use self::lookup::{FoundUser, MAX_LOOKUP, UserLookup};
pub use self::search::UserFilter;
pub(crate) use self::spellings::{catch_up, refuse_respelled};

/// Manages a tenant's users.
#[derive(Clone)]
pub struct Users {
    store: Store,
    passwords: Passwords,
    /// Searches take turns, so that all of them together use one core at most.
    searching: Arc<Mutex<()>>,
}

impl Users {
    pub(crate) fn new(store: &Store, passwords: &Passwords) -> Self {
        Self { store: store.clone(), passwords: passwords.clone(), searching: Arc::default() }
    }

    pub async fn create(&self, call: &Call, admin: &TenantAdmin, request: NewUser) -> Result<UserInfo, Error> {
        let user = draft_user(&self.passwords, Party::Tenant(admin.tenant()), request).await?;
        self.create_users(call, admin, &[user]).await.map(|user| self.describe(&user))
    }

    /// All or none.
    pub async fn import(&self, call: &Call, admin: &TenantAdmin, import: UserImport) -> Result<Imported, Error> {
        require("users", (1..=MAX_IMPORT).contains(&import.users.len()), &format!("have 1 to {MAX_IMPORT} items"))?;
        let drafts = import
            .users
            .into_iter()
            .enumerate()
            .map(|(at, user)| user.into_draft().map_err(|error| Error::Invalid(format!("users[{at}].{error}"))));
        let drafts = drafts.collect::<Result<Vec<_>, _>>()?;
        self.create_users(call, admin, &drafts).await.map(|_| Imported { imported: drafts.len() })
    }

    pub async fn change(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        id: &str,
        change: &UserChange,
    ) -> Result<UserInfo, Error> {
        let hash = match &change.password {
            Some(password) => Some(self.passwords.hash_new(Party::Tenant(admin.tenant()), password).await?),
            None => None,
        };
        catch_up(&self.store, change.email.iter().chain(change.username.iter().flatten())).await?;
        let outcome = self.manage_user(call, admin, id, |reader, user| {
            let password = hash.as_ref().map(|hash| sealed_password(reader, user, hash)).transpose()?;
            let edited = User { profile: Some(change.apply(user.profile())?), ..user.clone() };
            refuse_respelled(reader.tenant(admin.tenant())?, std::slice::from_ref(&edited))?;
            Ok(Change::Edit(Edit { profile: edited.profile, password }))
        });
        changed(outcome.await?).map(|user| self.describe(&user))
    }

    /// Locking ends the user's sessions.
    pub async fn lock(&self, call: &Call, admin: &TenantAdmin, id: &str, locked: bool) -> Result<UserInfo, Error> {
        changed(self.manage_user(call, admin, id, |_, _| Ok(Change::Locked(locked))).await?)
            .map(|user| self.describe(&user))
    }

    pub async fn delete(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<(), Error> {
        self.manage_user(call, admin, id, |_, _| Ok(Change::Delete(Plain {}))).await.map(drop)
    }

    pub async fn clear_otp(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<(), Error> {
        self.manage_user(call, admin, id, |_, _| Ok(Change::ClearOtp(Plain {}))).await.map(drop)
    }

    pub async fn clear_passkeys(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<(), Error> {
        self.manage_user(call, admin, id, |_, _| Ok(Change::ClearPasskeys(Plain {}))).await.map(drop)
    }

    pub async fn show(&self, admin: &TenantAdmin, id: &str) -> Result<UserInfo, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                // The upgrade of a hash is not fenced.
                reader.view.needs_latest();
                find_user(reader.tenant(admin.tenant())?, id).map(|user| UserInfo::new(reader, user))
            })
            .await
    }

    fn describe(&self, user: &User) -> UserInfo {
        self.store.peek(|reader| UserInfo::new(reader, user))
    }

    async fn create_users(&self, call: &Call, admin: &TenantAdmin, drafts: &[Drafted]) -> Result<User, Error> {
        catch_up(&self.store, drafts.iter().flat_map(Drafted::names)).await?;
        let outcome = self.store.act(call, admin, "tenant", |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            let users = drafts.iter().map(|draft| draft.seal(reader, &tenant.id)).collect::<Result<Vec<_>, _>>()?;
            refuse_respelled(tenant, &users)?;
            Ok(command::Kind::CreateUsers(CreateUsers {
                tenant: tenant.id.clone(),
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
        self.store
            .act(call, admin, "user", |reader| {
                let user = find_user(reader.tenant(admin.tenant())?, id)?;
                Ok(change_of(user, make(reader, user)?))
            })
            .await
    }
}

/// The command that makes a change to this version of the user.
pub(crate) fn change_of(user: &User, change: Change) -> command::Kind {
    let (tenant, id) = (user.tenant.clone(), user.id.clone());
    let by_names = match &change {
        Change::Locked(true) | Change::Delete(_) | Change::OwnPassword(_) | Change::ResetPassword(_) => true,
        Change::Edit(edit) => edit.password.is_some(),
        _ => false,
    };
    command::Kind::ChangeUser(ChangeUser { tenant, id, version: user.fence, by_names, change: Some(change) })
}

pub(crate) fn changed(outcome: outcome::Kind) -> Result<User, Error> {
    if let outcome::Kind::User(user) = outcome { Ok(user) } else { Err(Error::WRONG_OUTCOME) }
}

/// Checks the fields, and hashes the password if there is one.
pub(crate) async fn draft_user(
    passwords: &Passwords,
    party: Party<'_>,
    mut request: NewUser,
) -> Result<Drafted, Error> {
    require(
        "password",
        request.password.is_none() || request.password_hash.is_none(),
        "be absent beside password_hash",
    )?;
    let password = request.password.take();
    let mut drafted = request.into_draft()?;
    if let Some(password) = password {
        drafted.hash = Some(passwords.hash_new(party, &password).await?);
    }
    Ok(drafted)
}
