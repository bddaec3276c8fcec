//! The claims and headers of a token that neither a setting nor a caller may give.

const RESERVED_CLAIMS: [&str; 21] = [
    "iss",
    "sub",
    "aud",
    "iat",
    "nbf",
    "exp",
    "jti",
    "sid",
    "client_id",
    "tenant_id",
    "scope",
    "type",
    "token_type",
    "grant_type",
    "act",
    "cnf",
    "policy",
    "policy_omitted",
    "backend_sid",
    "quorate_shares",
    "quorate_chain",
];

/// Header parameters that decide how a token is verified (RFC 7515 §4.1, RFC 7797).
pub(super) const RESERVED_HEADERS: [&str; 14] =
    ["alg", "kid", "typ", "cty", "crit", "b64", "jku", "jwk", "x5u", "x5c", "x5t", "x5t#S256", "enc", "zip"];

/// Whether a claim is one that only Quorate may write.
pub(crate) fn is_written_by_quorate(claim: &str) -> bool {
    RESERVED_CLAIMS.contains(&claim) || claim.starts_with("impersonat")
}
