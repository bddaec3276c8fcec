//! The commands that make and change users.

use super::{account, fold, is_admin, otp, premise_of};
use crate::apply::{Caller, DONE, Ruling, Step};
use crate::model::change_user::{Change, Edit};
use crate::model::{
    ChangeUser, CreateUsers, EndReason, Otp, Password, Refusal, Refused, SessionKind, SignInMethod, Tenant, User,
    outcome,
};
use crate::sessions::Naming;
use crate::{Session, SessionId, State, built_in_client_id};

impl State {
    /// All or none. The outcome is the last of the users.
    pub(crate) fn create_users(&mut self, command: CreateUsers, step: &mut Step) -> Ruling {
        if matches!(&step.caller, Caller::Client(client) if client.id == built_in_client_id(&command.tenant)) {
            let settings = self.tenants.realm(&command.tenant)?.tenant.settings();
            if !settings.registration || settings.sign_in() != SignInMethod::Password {
                return Err(Refusal::Stale.into());
            }
        } else {
            step.require_admin(&command.tenant)?;
            match command.users.as_slice() {
                [one] => step.audit("user.create", &one.id),
                several => step.audit("user.import", format!("{} users", several.len())),
            }
        }
        let mut realm = self.tenants.realm(&command.tenant)?.clone();
        if realm.users.len() + command.users.len() > command.max_users as usize {
            return Err(Refusal::TenantFull.about("users"));
        }
        let mut trial = realm.users.clone();
        for user in &command.users {
            let taken = trial.get(&user.id).map(|_| &user.id).or_else(|| trial.taken(user.profile(), &user.id));
            if let Some(name) = taken {
                return Err(Refusal::Exists.about(name));
            }
            trial.put(user.clone());
        }
        let mut last = None;
        for user in command.users {
            last = Some(realm.add_user(user, step));
        }
        *self.tenants.realm_mut(&command.tenant)? = realm;
        last.map(outcome::Kind::User).ok_or(Refusal::Malformed.into())
    }

    pub(crate) fn change_user(&mut self, command: ChangeUser, step: &mut Step) -> Ruling {
        let ChangeUser { tenant, id, version, by_names, change } = command;
        let change = change.ok_or(Refusal::Malformed)?;
        let person = step.caller.person().ok().and_then(|person| Some((person.in_person()?, person.session)));
        let own_session = person.filter(|(user, _)| user.tenant == tenant && user.id == id).map(|(_, session)| session);
        let is_own_browser = step.caller.person().is_ok_and(|person| {
            person.kind == SessionKind::Browser && person.user.iter().any(|user| user.tenant == tenant && user.id == id)
        });
        match change {
            Change::Edit(_)
            | Change::Locked(_)
            | Change::Delete(_)
            | Change::ClearOtp(_)
            | Change::ClearPasskeys(_) => step.require_admin(&tenant)?,
            Change::Account(_) if is_own_browser => {}
            Change::ResetPassword(_) | Change::VerifyEmail(_) if matches!(step.caller, Caller::System) => {}
            Change::OwnPassword(_)
            | Change::BeginOtp(_)
            | Change::ConfirmOtp(_)
            | Change::RemoveOtp(_)
            | Change::SpendOtp(_)
                if own_session.is_some() => {}
            _ => return Err(Refusal::Forbidden.into()),
        }
        step.tenant.clone_from(&tenant);
        event_of(&change).iter().for_each(|kind| step.audit(kind, &id));
        let found = self.tenants.realm(&tenant)?.users.get(&id).filter(|user| user.fence == version);
        let mut user = User::clone(found.ok_or(Refusal::Stale)?);
        let naming = |naming| if by_names { naming } else { Naming::Exact };
        let by_admin = naming(Naming::Any);

        match change {
            Change::Locked(true) | Change::Delete(_) if own_session.is_some() => return Err(Refusal::Oneself.into()),
            Change::Delete(_) => return self.delete_user(&user, by_admin, step),
            Change::Edit(edit) => self.edit_user(&mut user, edit, by_admin, step)?,
            Change::Locked(locked) if user.locked == locked => {
                return Err(Refusal::WrongState.about(if locked { "already locked" } else { "not locked" }));
            }
            Change::Locked(locked) => {
                (user.locked, user.credentials_version) = (locked, step.index);
                if locked {
                    self.end_sessions_of(&user, None, by_admin, EndReason::UserLocked, step);
                    self.end_api_keys_of(&tenant, &id, step);
                }
            }
            Change::OwnPassword(password) => {
                let by_owner = naming(Naming::for_owner(&user));
                self.set_user_password(&mut user, password, own_session, by_owner, step);
            }
            Change::Account(change) => self.change_account(&mut user, change, step)?,
            Change::ResetPassword(password) => {
                // Whoever registered an address that was not theirs must keep no way in.
                if user.email_unproven {
                    user.otp = None;
                    let realm = self.tenants.realm_mut(&tenant)?;
                    realm.forget_passkeys(&mut user);
                    realm.unlink_user(&id);
                    self.end_api_keys_of(&tenant, &id, step);
                }
                self.prove_address(&mut user, step)?;
                self.set_user_password(&mut user, password, None, naming(Naming::Addressed), step);
            }
            Change::VerifyEmail(_) => self.prove_address(&mut user, step)?,
            Change::ClearOtp(_) => user.otp = None,
            Change::ClearPasskeys(_) => {
                self.tenants.realm_mut(&tenant)?.forget_passkeys(&mut user);
                self.last_erasure = step.fence();
            }
            Change::BeginOtp(_) | Change::ConfirmOtp(_) if user.confirmed_otp().is_some() => {
                return Err(Refusal::WrongState.about("already using one-time codes"));
            }
            Change::BeginOtp(sealed_secret) => user.otp = Some(Otp { sealed_secret, ..Otp::default() }),
            Change::ConfirmOtp(confirm) => {
                let begun = user.otp.take().ok_or(Refusal::Stale)?;
                user.otp = Some(Otp {
                    confirmed: true,
                    last_step: confirm.step,
                    recovery_macs: confirm.recovery_macs,
                    ..begun
                });
            }
            Change::SpendOtp(factor) => otp::spend(&mut user, Some(factor))?,
            Change::RemoveOtp(factor) => {
                otp::spend(&mut user, Some(factor))?;
                self.tenants.realm(&tenant)?.check_spare_factor(&user)?;
                user.otp = None;
            }
        }
        Ok(outcome::Kind::User(self.tenants.realm_mut(&tenant)?.store_user(user, step)))
    }

    fn edit_user(&mut self, user: &mut User, edit: Edit, naming: Naming, step: &mut Step) -> Result<(), Refused> {
        let profile = edit.profile.ok_or(Refusal::Malformed)?;
        if let Some(name) = self.tenants.realm(&user.tenant)?.users.taken(&profile, &user.id) {
            return Err(Refusal::Exists.about(name));
        }
        if fold(&profile.email) != fold(&user.profile().email) {
            (user.credentials_version, user.email_unproven) = (step.index, false);
        }
        user.email_unproven &= !profile.email_verified;
        if profile.roles != user.profile().roles {
            self.publish_policy_change(&user.tenant, &user.id, step);
        } else if profile.groups != user.profile().groups {
            self.publish_regrouping(&user.tenant, &user.id, step);
        }
        let was_admin = self.is_admin(user);
        user.profile = Some(profile);
        // A name that the user gave up has no record left to carry the fence.
        self.last_erasure = step.fence();
        if was_admin && !self.is_admin(user) {
            self.end_impersonations_by(user, EndReason::Revoked, step);
        }
        edit.password.into_iter().for_each(|password| self.set_user_password(user, password, None, naming, step));
        Ok(())
    }

    fn delete_user(&mut self, user: &User, naming: Naming, step: &mut Step) -> Ruling {
        self.end_sessions_of(user, None, naming, EndReason::UserDeleted, step);
        self.end_api_keys_of(&user.tenant, &user.id, step);
        let realm = self.tenants.realm_mut(&user.tenant)?;
        step.outdated.add(premise_of(user));
        realm.users.remove(&user.id);
        realm.unlink_user(&user.id);
        realm.consents.forget(&user.id);
        realm.passkeys.forget(&user.id);
        realm.policies.retain(&user.id, |_, _| false);
        self.publish_policy_change(&user.tenant, &user.id, step);
        self.last_erasure = step.fence();
        DONE
    }

    pub(super) fn set_user_password(
        &mut self,
        user: &mut User,
        password: Password,
        keep: Option<SessionId>,
        naming: Naming,
        step: &mut Step,
    ) {
        (user.password, user.credentials_version) = (Some(password), step.index);
        self.end_sessions_of(user, keep, naming, EndReason::PasswordChanged, step);
    }

    /// The user has followed a link that was mailed to them, which spends it.
    fn prove_address(&mut self, user: &mut User, step: &mut Step) -> Result<(), Refused> {
        user.profile.get_or_insert_default().email_verified = true;
        (user.email_unproven, user.credentials_version) = (false, step.index);
        if self.is_admin(user) && self.tenants.realm(&user.tenant)?.tenant.pending_until_ms.is_some() {
            self.update_tenant(&user.tenant, step, |tenant| tenant.pending_until_ms = None)?;
        }
        Ok(())
    }

    fn end_sessions_of(
        &mut self,
        user: &User,
        keep: Option<SessionId>,
        naming: Naming,
        reason: EndReason,
        step: &mut Step,
    ) {
        let sessions = self.sessions_of_user(user, naming, 0).into_iter();
        let ids: Vec<_> = sessions.map(|session| session.id).filter(|id| Some(*id) != keep).collect();
        self.end_sessions(&ids, reason, step);
        if self.is_admin(user) {
            self.end_impersonations_by(user, reason, step);
        }
    }

    fn end_impersonations_by(&mut self, user: &User, reason: EndReason, step: &mut Step) {
        self.end_sessions(&self.impersonations_by(&user.tenant, |id| id == user.id), reason, step);
    }

    pub(crate) fn end_impersonations_by_former_admins(
        &mut self,
        tenant: &Tenant,
        step: &mut Step,
    ) -> Result<(), Refused> {
        let users = &self.tenants.realm(&tenant.id)?.users;
        let ids = self.impersonations_by(&tenant.id, |id| users.get(id).is_none_or(|user| !is_admin(tenant, user)));
        self.end_sessions(&ids, EndReason::Revoked, step);
        Ok(())
    }

    fn impersonations_by(&self, tenant: &str, is_chosen: impl Fn(&str) -> bool) -> Vec<SessionId> {
        let chosen =
            |session: &Session| session.details().impersonation.is_some_and(|by| is_chosen(&by.impersonator_id));
        self.sessions.impersonations(tenant, 0).filter(chosen).map(|session| session.id).collect()
    }

    pub(crate) fn is_admin(&self, user: &User) -> bool {
        self.tenants.get(&user.tenant).is_some_and(|realm| is_admin(&realm.tenant, user))
    }
}

fn event_of(change: &Change) -> Option<&'static str> {
    Some(match change {
        Change::Edit(_) => "user.change",
        Change::Locked(true) => "user.lock",
        Change::Locked(false) => "user.unlock",
        Change::Delete(_) => "user.delete",
        Change::OwnPassword(_) => "user.password",
        Change::ResetPassword(_) => "user.password_reset",
        Change::VerifyEmail(_) => "user.verify_email",
        Change::ConfirmOtp(_) => "user.otp_enable",
        Change::ClearOtp(_) | Change::RemoveOtp(_) => "user.otp_disable",
        Change::ClearPasskeys(_) => "user.passkey_remove",
        Change::Account(change) => return account::event_of(change),
        Change::BeginOtp(_) | Change::SpendOtp(_) => return None,
    })
}
