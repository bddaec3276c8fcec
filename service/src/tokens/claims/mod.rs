//! What a token says of its user, made afresh from the records each time that one is signed.

mod policies;
mod user;

pub(crate) use self::policies::{names_of, policies_omitted, policy_claims};
pub(crate) use self::user::{access_claims, identity_claims, subject_of};
