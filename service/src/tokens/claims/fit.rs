//! Leaving out of a token what would make it too long. Checks and userinfo read the records, so it still counts there.

use serde_json::{Map, Value};

use crate::base::Error;

/// Signs a token with `claims` and `rights`, or without the rights if they would make it too long.
pub(crate) fn sign_with_rights<T>(
    claims: &Map<String, Value>,
    rights: &Map<String, Value>,
    sign: impl Fn(Map<String, Value>) -> Result<T, Error>,
) -> Result<T, Error> {
    let with = |more: Map<String, Value>| {
        let mut all = claims.clone();
        all.extend(more);
        all
    };
    match sign(with(rights.clone())) {
        Err(_) if !rights.is_empty() => sign(with(rights_omitted())),
        signed => signed,
    }
}

pub(crate) fn rights_omitted() -> Map<String, Value> {
    Map::from_iter([mark("policy")])
}

/// Signs a user's claims, less their longest lists for as long as that fails. A list goes whole, since a part of one
/// would pass for all of it.
pub(crate) fn sign_what_fits<T>(
    mut claims: Map<String, Value>,
    sign: impl Fn(&Map<String, Value>) -> Result<T, Error>,
) -> Result<T, Error> {
    loop {
        let too_long = match sign(&claims) {
            Err(error @ (Error::TokenTooLarge { .. } | Error::Invalid(_))) => error,
            signed => return signed,
        };
        // Without `act`, an impersonator would pass for the user.
        let lists = claims.iter().filter(|(name, value)| *name != "act" && (value.is_array() || value.is_object()));
        let longest = lists.max_by_key(|(_, value)| value.to_string().len()).ok_or(too_long)?.0.clone();
        claims.remove(&longest);
        claims.extend([mark(&longest)]);
    }
}

fn mark(claim: &str) -> (String, Value) {
    (format!("{claim}_omitted"), true.into())
}
