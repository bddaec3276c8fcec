//! A client's mappings of attributes, roles and groups to claims, as callers give and see them. `tokens::claims`
//! applies them.

use std::collections::BTreeMap;

use quorate_domain::model;
use quorate_domain::model::claim_mapping::{Renaming, Source};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::Error;
use crate::base::input::{TEXT, given, is_text, require};
use crate::settings::is_written_by_quorate;

const MAX_MAPPINGS: usize = 32;
const MAX_RENAMINGS: usize = 200;
const MAX_DEPTH: usize = 4;
const ATTRIBUTE: &str = "attributes.";
/// Beside those that only Quorate may ever write: what says who the person is, how they signed in, or what they may do.
const PROTECTED: [&str; 14] = [
    "user_id",
    "email",
    "email_verified",
    "azp",
    "nonce",
    "auth_time",
    "at_hash",
    "acr",
    "amr",
    "active",
    "permissions",
    "categoryScopes",
    "calling_service",
    "target_service",
];

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ClaimMapping {
    claim: ClaimName,
    /// `roles`, `groups` or `attributes.NAME`.
    from: String,
    /// What each value becomes. If it is given, other values are left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    values: Option<BTreeMap<String, String>>,
    /// The scope without which the claim is left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    scope: Option<String>,
    /// All three if absent.
    #[serde(rename = "in")]
    places: Option<Vec<ClaimPlace>>,
}

/// A claim's name, or a list that leads to a member within one.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a claim's name, or a list of names")]
enum ClaimName {
    Plain(String),
    Nested(Vec<String>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ClaimPlace {
    AccessToken,
    IdToken,
    Userinfo,
}

impl ClaimPlace {
    pub fn gets(self, mapping: &model::ClaimMapping) -> bool {
        match self {
            Self::AccessToken => mapping.in_access_token,
            Self::IdToken => mapping.in_id_token,
            Self::Userinfo => mapping.in_userinfo,
        }
    }

    const ALL: [Self; 3] = [Self::AccessToken, Self::IdToken, Self::Userinfo];
}

pub(super) fn to_records(mappings: &[ClaimMapping]) -> Result<Vec<model::ClaimMapping>, Error> {
    require("claim_mappings", mappings.len() <= MAX_MAPPINGS, &format!("have at most {MAX_MAPPINGS} items"))?;
    let mut records: Vec<model::ClaimMapping> = Vec::new();
    for (at, mapping) in mappings.iter().enumerate() {
        let record = mapping.to_record().map_err(|error| Error::Invalid(format!("claim_mappings[{at}].{error}")))?;
        let collides = |other: &model::ClaimMapping| {
            (record.path.starts_with(&other.path) || other.path.starts_with(&record.path))
                && ClaimPlace::ALL.iter().any(|place| place.gets(&record) && place.gets(other))
        };
        let field = format!("claim_mappings[{at}].claim");
        require(&field, !records.iter().any(collides), "not be, hold or lie within that of an earlier item")?;
        records.push(record);
    }
    Ok(records)
}

impl ClaimMapping {
    pub(super) fn of(record: &model::ClaimMapping) -> Self {
        let renamings = record.renamings.iter().map(|renaming| (renaming.from.clone(), renaming.to.clone()));
        Self {
            claim: match record.path.as_slice() {
                [name] => ClaimName::Plain(name.clone()),
                path => ClaimName::Nested(path.to_vec()),
            },
            from: match &record.source {
                Some(Source::Attribute(name)) => format!("{ATTRIBUTE}{name}"),
                Some(Source::Groups(_)) => "groups".to_owned(),
                Some(Source::Roles(_)) | None => "roles".to_owned(),
            },
            values: (!record.renamings.is_empty()).then(|| renamings.collect()),
            scope: given(&record.scope),
            places: Some(ClaimPlace::ALL.into_iter().filter(|place| place.gets(record)).collect()),
        }
    }

    fn to_record(&self) -> Result<model::ClaimMapping, Error> {
        let path = match &self.claim {
            ClaimName::Plain(name) => vec![name.clone()],
            ClaimName::Nested(path) => path.clone(),
        };
        let named = (1..=MAX_DEPTH).contains(&path.len()) && path.iter().all(|name| is_text(name));
        require("claim", named, &format!("be a name, or a list of up to {MAX_DEPTH}, which each {TEXT}"))?;
        let free = path.first().is_some_and(|name| !is_written_by_quorate(name) && !PROTECTED.contains(&name.as_str()));
        require("claim", free, "not be one that Quorate vouches for, such as sub, email or tenant_id")?;
        let source = match self.from.as_str() {
            "roles" => Some(Source::Roles(true)),
            "groups" => Some(Source::Groups(true)),
            other => {
                other.strip_prefix(ATTRIBUTE).filter(|name| is_text(name)).map(|it| Source::Attribute(it.to_owned()))
            }
        };
        require("from", source.is_some(), "be roles, groups or attributes.NAME")?;
        let sound = self.values.iter().all(|values| {
            (1..=MAX_RENAMINGS).contains(&values.len()) && values.iter().all(|(from, to)| is_text(from) && is_text(to))
        });
        require("values", sound, &format!("have 1 to {MAX_RENAMINGS} members, whose names and values {TEXT}"))?;
        require("scope", self.scope.iter().all(|scope| is_text(scope) && !scope.contains(' ')), "be one scope")?;
        let places = self.places.as_deref().unwrap_or(&ClaimPlace::ALL);
        require("in", !places.is_empty(), "not be empty")?;
        let renamings = self.values.iter().flatten().map(|(from, to)| Renaming { from: from.clone(), to: to.clone() });
        Ok(model::ClaimMapping {
            path,
            source,
            renamings: renamings.collect(),
            scope: self.scope.clone().unwrap_or_default(),
            in_access_token: places.contains(&ClaimPlace::AccessToken),
            in_id_token: places.contains(&ClaimPlace::IdToken),
            in_userinfo: places.contains(&ClaimPlace::Userinfo),
        })
    }
}
