//! What release 1 would lose or misread of users, their sign-ins and their tenants' settings.

use crate::model::change_user::Change;
use crate::model::{ChangeUser, OpenSession, Profile, TenantSettings, User, second_factor};

pub(super) fn is_newer_user(user: &User) -> bool {
    is_newer_profile(user.profile())
        || user.password.iter().any(|password| password.foreign)
        || user.otp.iter().any(|otp| otp.parameters.is_some())
}

pub(super) fn is_newer_change(command: &ChangeUser) -> bool {
    match &command.change {
        Some(Change::Edit(edit)) => edit.profile.iter().any(is_newer_profile),
        change => matches!(change, Some(Change::SpendOtp(_) | Change::ClearPasskeys(_) | Change::Account(_))),
    }
}

pub(super) fn is_newer_sign_in(open: &OpenSession) -> bool {
    // It spends no code after a provider.
    let after_provider = open.details.iter().any(|details| !details.provider.is_empty());
    let is_newer = |kind: &second_factor::Kind| after_provider || matches!(kind, second_factor::Kind::Passkey(_));
    open.by_address
        || open.needs_consent
        || open.enrolment.is_some()
        || open.second_factor.iter().flat_map(|it| &it.kind).any(is_newer)
}

pub(super) fn is_newer_settings(settings: &TenantSettings) -> bool {
    [&settings.admin_role, &settings.logo, &settings.color].iter().any(|text| !text.is_empty())
        || settings.client_registration.is_some()
        || settings.require_second_factor
        || settings.show_password_form
}

fn is_newer_profile(profile: &Profile) -> bool {
    !profile.attributes_json.is_empty()
}
