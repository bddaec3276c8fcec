//! What a person changes on their account page. The proposing node has checked that their sign-in is recent enough.

use super::factors::event_of_adding;
use crate::State;
use crate::apply::Step;
use crate::model::account_change::Kind;
use crate::model::{AccountChange, Refusal, Refused, User};
use crate::sessions::Naming;

impl State {
    pub(super) fn change_account(
        &mut self,
        user: &mut User,
        change: AccountChange,
        step: &mut Step,
    ) -> Result<(), Refused> {
        let realm = self.tenants.realm_mut(&user.tenant)?;
        match change.kind.ok_or(Refusal::Malformed)? {
            Kind::Password(password) => {
                let (keep, naming) = (step.caller.person()?.session, Naming::for_owner(user));
                self.set_user_password(user, password, Some(keep), naming, step);
            }
            Kind::Add(factor) => {
                realm.check_new_factor(user, &factor)?;
                realm.add_factor(user, factor, step.now);
            }
            Kind::RemoveOtp(_) => {
                user.confirmed_otp().ok_or(Refusal::NotFound)?;
                realm.check_spare_factor(user)?;
                user.otp = None;
            }
            Kind::RecoveryCodes(codes) => {
                user.otp.as_mut().filter(|otp| otp.confirmed).ok_or(Refusal::NotFound)?.recovery_macs = codes.macs;
            }
            Kind::RemovePasskey(id) => {
                realm.check_spare_factor(user)?;
                realm.passkeys.remove(&user.id, &id)?;
                user.passkey_after_password &= realm.passkeys.of(&user.id).next().is_some();
                self.last_erasure = step.fence();
            }
            Kind::PasskeyAfterPassword(wanted) => {
                realm.passkeys.of(&user.id).next().ok_or(Refusal::NotFound)?;
                user.passkey_after_password = wanted;
            }
        }
        Ok(())
    }
}

pub(super) fn event_of(change: &AccountChange) -> Option<&'static str> {
    Some(match change.kind.as_ref()? {
        Kind::Password(_) => "user.password",
        Kind::Add(factor) => event_of_adding(factor),
        Kind::RemoveOtp(_) => "user.otp_disable",
        Kind::RecoveryCodes(_) => "user.recovery_codes",
        Kind::RemovePasskey(_) => "user.passkey_remove",
        Kind::PasskeyAfterPassword(_) => "user.change",
    })
}
