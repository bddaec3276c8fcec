//! What release 1 would lose or misread of users.

use crate::model::{Profile, User};

pub(super) fn is_newer_user(user: &User) -> bool {
    is_newer_profile(user.profile())
        || user.password.iter().any(|password| password.foreign)
        || user.otp.iter().any(|otp| otp.parameters.is_some())
}

pub(super) fn is_newer_profile(profile: &Profile) -> bool {
    !profile.attributes_json.is_empty()
}
