//! Token profiles, which shape a client's access tokens for verifiers that already exist.

use std::ops::Not;

use quorate_domain::BUILT_IN_PREFIX;
use quorate_domain::model::{self, Algorithm, Client};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::Error;
use crate::base::input::{TEXT, given, is_text, require};
use crate::state::Alg;

/// How a client's access tokens differ from the usual.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TokenProfile {
    /// ES256 if absent. A key of this algorithm must be active.
    alg: Option<Alg>,
    /// In place of the node's issuer. Only an operator can set it, and it belongs to one tenant unless it is shared.
    #[serde(skip_serializing_if = "Option::is_none")]
    iss: Option<String>,
    /// False leaves the claim out, which needs an `iss`.
    #[serde(skip_serializing_if = "Option::is_none")]
    aud: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    typ: Option<TypeHeader>,
    /// What a user's `sub` is. The id if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    sub: Option<SubjectClaim>,
    /// With `session`, every token of a session has the session's id as its `jti`.
    #[serde(skip_serializing_if = "Option::is_none")]
    jti: Option<IdClaim>,
    /// With `backend`, it is what the tenant's backend calls the sign-in.
    #[serde(skip_serializing_if = "Option::is_none")]
    sid: Option<SessionClaim>,
    /// With `number`, it is a number wherever the tenant's id is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant_id: Option<TenantClaim>,
    /// Adds the claim `role`, which is the user's first, and keeps `policy` even when it is empty.
    #[serde(default, skip_serializing_if = "Not::not")]
    role: bool,
    /// Adds the claims `permissions` and `categoryScopes`.
    #[serde(default, skip_serializing_if = "Not::not")]
    permissions: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum SubjectClaim {
    Id,
    Email,
    /// `TENANT/ID`, which tells the people of a shared client's tenants apart.
    Qualified,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum SessionClaim {
    Session,
    Backend,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum TenantClaim {
    String,
    Number,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum IdClaim {
    Token,
    Session,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
enum TypeHeader {
    #[serde(rename = "at+jwt")]
    AccessToken,
    #[serde(rename = "JWT")]
    Plain,
}

impl TokenProfile {
    pub(super) fn of(client: &Client) -> Self {
        let profile = client.profile();
        Self {
            alg: Alg::of(client.algorithm()),
            iss: given(&profile.issuer),
            aud: profile.omits_audience.then_some(false),
            typ: profile.plain_type.then_some(TypeHeader::Plain),
            sub: (profile.email_as_subject.then_some(SubjectClaim::Email))
                .or(profile.qualified_subject.then_some(SubjectClaim::Qualified)),
            sid: profile.sid_of_backend.then_some(SessionClaim::Backend),
            tenant_id: profile.numeric_tenant.then_some(TenantClaim::Number),
            jti: profile.jti_is_sid.then_some(IdClaim::Session),
            role: profile.names_role,
            permissions: profile.lists_permissions,
        }
    }

    pub(super) fn into_record(self) -> Result<model::TokenProfile, Error> {
        let nameable = |iss: &str| is_text(iss) && !iss.starts_with(BUILT_IN_PREFIX);
        require("token_profile.iss", self.iss.as_deref().is_none_or(nameable), TEXT)?;
        let omits_audience = self.aud == Some(false);
        // Under the shared issuer, only the audience tells one tenant's tokens from another's.
        require("token_profile.aud", !omits_audience || self.iss.is_some(), "be true, unless there is an iss")?;
        let sid_of_backend = self.sid == Some(SessionClaim::Backend);
        // Whoever verifies by the JWKS finds revocations by `sid`, and a node finds the session by `jti` instead.
        let unpublished =
            matches!(self.alg, Some(Alg::HS256 | Alg::Es256Secp256k1)) && self.jti != Some(IdClaim::Session);
        let rule = "be session, unless alg is ES256-secp256k1 or HS256, and jti is token";
        require("token_profile.sid", !sid_of_backend || unpublished, rule)?;
        Ok(model::TokenProfile {
            sid_of_backend,
            numeric_tenant: self.tenant_id == Some(TenantClaim::Number),
            qualified_subject: self.sub == Some(SubjectClaim::Qualified),
            algorithm: stored(self.alg),
            issuer: self.iss.unwrap_or_default(),
            omits_audience,
            plain_type: self.typ == Some(TypeHeader::Plain),
            email_as_subject: self.sub == Some(SubjectClaim::Email),
            jti_is_sid: self.jti == Some(IdClaim::Session),
            names_role: self.role,
            lists_permissions: self.permissions,
        })
    }
}

pub(super) fn stored(alg: Option<Alg>) -> i32 {
    alg.map_or(Algorithm::Unspecified, Algorithm::from).into()
}
