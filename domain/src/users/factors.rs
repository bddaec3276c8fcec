//! Adding, removing and using a user's second factors.

use super::otp;
use crate::apply::Step;
use crate::ids::Timestamp;
use crate::model::{
    NewFactor, OpenSession, Otp, Passkey, Refusal, Refused, SecondFactor, User, new_factor, second_factor,
};
use crate::tenants::Realm;

/// What a sign-in changes of its user, once all else has been checked.
pub(crate) enum SignInEffect {
    /// Only the state machine asks whether a code or a counter is spent, so this is not fenced.
    Spent(Option<Box<User>>, Option<Passkey>),
    Enrolled(Box<User>, NewFactor),
}

impl Realm {
    /// `by_password` says whether a user who has an authenticator must give a code.
    pub fn check_sign_in(
        &self,
        old: &User,
        command: &mut OpenSession,
        by_password: bool,
        now: Timestamp,
    ) -> Result<SignInEffect, Refused> {
        let mut user = User { password: command.rehashed.take().or(old.password.clone()), ..old.clone() };
        if let Some(factor) = command.enrolment.take() {
            // Or the first factor alone could add a second beside one that it cannot pass.
            if self.has_factor(&user) {
                return Err(Refusal::Stale.into());
            }
            self.check_new_factor(&user, &factor)?;
            return Ok(SignInEffect::Enrolled(Box::new(user), factor));
        }
        let mut passkey = None;
        match command.second_factor.take() {
            None if !by_password => {}
            Some(SecondFactor { kind: Some(second_factor::Kind::Passkey(used)) }) => {
                passkey = Some(self.passkeys.after_use(&user.id, &used, now)?);
            }
            code => otp::spend(&mut user, code)?,
        }
        Ok(SignInEffect::Spent((user != *old).then(|| Box::new(user)), passkey))
    }

    pub fn take_effect(&mut self, effect: SignInEffect, step: &mut Step) {
        match effect {
            SignInEffect::Spent(user, passkey) => {
                user.into_iter().for_each(|user| self.users.put(*user));
                passkey.into_iter().for_each(|passkey| self.passkeys.put(passkey));
            }
            SignInEffect::Enrolled(mut user, factor) => {
                step.tenant.clone_from(&user.tenant);
                step.audit(event_of_adding(&factor), &user.id);
                self.add_factor(&mut user, factor, step.now);
                self.store_user(*user, step);
            }
        }
    }

    pub fn check_new_factor(&self, user: &User, factor: &NewFactor) -> Result<(), Refused> {
        match factor.kind.as_ref().ok_or(Refusal::Malformed)? {
            new_factor::Kind::Otp(_) if user.confirmed_otp().is_some() => {
                Err(Refusal::WrongState.about("already using one-time codes"))
            }
            new_factor::Kind::Otp(_) => Ok(()),
            new_factor::Kind::Passkey(passkey) => self.passkeys.check_room(&user.id, &passkey.id),
        }
    }

    pub fn add_factor(&mut self, user: &mut User, factor: NewFactor, now: Timestamp) {
        match factor.kind {
            Some(new_factor::Kind::Otp(otp)) => user.otp = Some(Otp { confirmed: true, ..otp }),
            Some(new_factor::Kind::Passkey(passkey)) => self.passkeys.put(Passkey {
                tenant: user.tenant.clone(),
                user_id: user.id.clone(),
                created_at_ms: now.0,
                last_used_at_ms: None,
                ..passkey
            }),
            None => {}
        }
    }

    pub fn forget_passkeys(&mut self, user: &mut User) {
        self.passkeys.forget(&user.id);
        user.passkey_after_password = false;
    }

    /// For a user who is giving one up. With none, their password alone could set up the next.
    pub fn check_spare_factor(&self, user: &User) -> Result<(), Refused> {
        let count = self.passkeys.of(&user.id).count() + usize::from(user.confirmed_otp().is_some());
        if count == 1 && self.tenant.settings().require_second_factor {
            return Err(Refusal::WrongState.about("required to have a second factor; add another first"));
        }
        Ok(())
    }

    /// Whether they have a second factor, and their password needs it.
    pub fn is_guarded(&self, user: &User) -> bool {
        let is_required = self.tenant.settings().require_second_factor;
        user.asks_for_second_factor() || (is_required && self.has_factor(user))
    }

    pub fn has_factor(&self, user: &User) -> bool {
        user.confirmed_otp().is_some() || self.passkeys.of(&user.id).next().is_some()
    }
}

pub(super) fn event_of_adding(factor: &NewFactor) -> &'static str {
    if matches!(factor.kind, Some(new_factor::Kind::Otp(_))) { "user.otp_enable" } else { "user.passkey_add" }
}
