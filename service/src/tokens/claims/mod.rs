//! What a token says of its user, made afresh from the records each time that one is signed.

mod fit;
mod mapped;
mod policies;
mod sign_in;
mod user;

pub(crate) use self::fit::{rights_omitted, sign_what_fits, sign_with_rights};
pub(crate) use self::policies::policy_claims;
pub(crate) use self::sign_in::{
    MULTI_FACTOR, SINGLE_FACTOR, claims_several_factors, factors_elsewhere, sign_in_claims,
};
pub(crate) use self::user::{access_claims, identity_claims, qualified, shows_roles, subject_of};
