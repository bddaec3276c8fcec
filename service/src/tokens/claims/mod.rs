//! What a token says of its user, made afresh from the records each time that one is signed.

mod mapped;
mod policies;
mod user;

pub(crate) use self::policies::{policy_claims, sign_with_rights};
pub(crate) use self::user::{access_claims, identity_claims, qualified, subject_of};
