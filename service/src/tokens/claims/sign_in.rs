//! How the person signed in: the claims `amr` (RFC 8176) and `acr` (OpenID Connect Core §2).

use quorate_domain::model::{Factor, SessionDetails, Tenant};
use serde_json::{Value, json};

use crate::base::Error;

pub(crate) const SINGLE_FACTOR: &str = "sfa";
pub(crate) const MULTI_FACTOR: &str = "mfa";

/// None for a session that does not say, such as one that a client opened.
pub(crate) fn sign_in_claims(details: &SessionDetails) -> Vec<(String, Value)> {
    if details.factors.is_empty() {
        return Vec::new();
    }
    let methods = details.factors().filter_map(|factor| match factor {
        Factor::Password => Some("pwd"),
        Factor::OneTimeCode => Some("otp"),
        // Nothing attests whether the key is in hardware, so it is neither `hwk` nor `swk`.
        Factor::Passkey => Some("pop"),
        Factor::Provider => Some("fed"),
        Factor::SeveralElsewhere | Factor::Unspecified => None,
    });
    let several = details.has_second_factor().then_some(MULTI_FACTOR);
    let methods: Vec<_> = methods.chain(several).collect();
    vec![("amr".into(), json!(methods)), ("acr".into(), several.unwrap_or(SINGLE_FACTOR).into())]
}

/// Whether a provider or a backend says that it checked more than one.
pub(crate) fn claims_several_factors(claims: &Value) -> bool {
    claims["amr"].as_array().is_some_and(|methods| methods.iter().any(|method| method == MULTI_FACTOR))
}

/// The factors of a sign-in that someone else checked. It is refused if that is too few for the tenant.
pub(crate) fn factors_elsewhere(tenant: &Tenant, first: Factor, is_multi_factor: bool) -> Result<Vec<i32>, Error> {
    if tenant.settings().require_second_factor && !is_multi_factor {
        return Err(Error::SECOND_FACTOR_REQUIRED);
    }
    Ok([first].into_iter().chain(is_multi_factor.then_some(Factor::SeveralElsewhere)).map(i32::from).collect())
}
