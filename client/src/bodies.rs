//! The bodies of `/v1/validate` and `/v1/check`, which are the same by HTTP and under a lease.

use serde::{Deserialize, Serialize};

use crate::nodes::Reply;
use crate::{Check, Claims, Error};

/// The members that the two requests share.
#[derive(Serialize)]
pub(crate) struct Terms<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audience: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenant: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate_thumbprint: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dpop: Option<Proof<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dpop_jkt: Option<&'a str>,
}

#[derive(Serialize)]
pub(crate) struct Proof<'a> {
    pub proof: &'a str,
    pub method: &'a str,
    pub url: &'a str,
    pub require_nonce: bool,
}

#[derive(Serialize)]
pub(crate) struct ValidateRequest<'a> {
    pub token: &'a str,
    #[serde(flatten)]
    pub terms: Terms<'a>,
}

#[derive(Serialize)]
pub(crate) struct CheckRequest<'a> {
    #[serde(flatten)]
    pub check: &'a Check,
    #[serde(flatten)]
    pub terms: Terms<'a>,
}

#[derive(Deserialize)]
struct Valid {
    valid: bool,
    claims: Claims,
}

#[derive(Deserialize)]
pub(crate) struct Allowed {
    allowed: bool,
    reason: String,
    pub policy_id: Option<String>,
    pub expires_at: Option<String>,
    pub position: String,
}

pub(crate) fn read_valid(reply: &Reply) -> Result<Claims, Error> {
    let Valid { valid, claims } = reply.verdict()?;
    valid.then_some(claims).ok_or_else(Reply::not_understood)
}

pub(crate) fn read_allowed(reply: &Reply) -> Result<Allowed, Error> {
    let answer: Allowed = reply.verdict()?;
    if answer.allowed { Ok(answer) } else { Err(Error::Denied { reason: answer.reason }) }
}
