//! A policy's fields as callers give and see them, and what each may hold.

use std::collections::BTreeSet;

use quorate_domain::model::{Attribute, Entitlement, Policy, User};
use quorate_domain::{ACTIONS, Grantee, Held, Resource, TenantView, action_bit, actions_of};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use crate::base::Error;
use crate::base::input::{TEXT, each, is_text, parse, require};
use crate::base::numbers::exact;
use crate::base::time::{parse_time, precise, rfc3339_ms};
use crate::tenancy::UserId;

const MAX_CUSTOM_ACTIONS: usize = 64;
const MAX_ATTRIBUTES: usize = 32;
const MAX_FIRST_TEMPLATES: usize = 100;
/// A bulk assignment copies the entitlement to each of its users.
const MAX_ENTITLEMENT_BYTES: usize = 8 << 10;

type Conditions = Map<String, Value>;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PolicyFields {
    /// `all` matches any.
    resource: String,
    actions: Vec<String>,
    /// `validity_time`, `category_scopes`, and attributes that the context must have.
    #[serde(default, deserialize_with = "exact")]
    #[schema(value_type = Option<Object>)]
    conditions: Option<Conditions>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTemplate {
    pub(super) policy_id: String,
    resource: String,
    actions: Vec<String>,
    #[serde(default, deserialize_with = "exact")]
    #[schema(value_type = Option<Object>)]
    conditions: Option<Conditions>,
}

/// Fields that are absent stay as they are. `conditions` is replaced as a whole.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PolicyChange {
    resource: Option<String>,
    actions: Option<Vec<String>>,
    #[serde(default, deserialize_with = "exact")]
    #[schema(value_type = Option<Object>)]
    conditions: Option<Conditions>,
}

/// With only `user_ids` and `policy_id`, the users follow the template of that id.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BulkAssignment {
    pub(super) user_ids: Vec<UserId>,
    pub(super) policy_id: String,
    resource: Option<String>,
    actions: Option<Vec<String>>,
    #[serde(default, deserialize_with = "exact")]
    #[schema(value_type = Option<Object>)]
    conditions: Option<Conditions>,
    /// Changes nothing, and says whose policies it would replace.
    #[serde(default)]
    pub(super) dry_run: bool,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct PolicyInfo {
    policy_id: String,
    /// Null unless it is a user's.
    user_id: Option<UserId>,
    /// One of these three is there if it is the policy of a role, a group or a client.
    #[serde(skip_serializing_if = "Option::is_none")]
    role: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_id: Option<String>,
    resource: String,
    actions: Vec<String>,
    #[schema(value_type = Object)]
    conditions: Conditions,
    /// Whether it is a template, or follows one.
    template: bool,
    created_at: String,
    updated_at: String,
    /// For `If-Match`.
    pub etag: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Validity {
    start: Option<String>,
    end: Option<String>,
}

impl PolicyFields {
    pub(super) fn entitlement(&self, id: &str) -> Result<Entitlement, Error> {
        entitlement(id, &self.resource, &self.actions, self.conditions.as_ref())
    }
}

impl NewTemplate {
    pub(super) fn entitlement(&self) -> Result<Entitlement, Error> {
        entitlement(&self.policy_id, &self.resource, &self.actions, self.conditions.as_ref())
    }
}

impl PolicyChange {
    pub(super) fn apply(&self, old: Held<'_>) -> Result<Entitlement, Error> {
        let old = PolicyInfo::of(old, None);
        let actions = self.actions.clone().unwrap_or(old.actions);
        let conditions = self.conditions.as_ref().unwrap_or(&old.conditions);
        entitlement(&old.policy_id, self.resource.as_ref().unwrap_or(&old.resource), &actions, Some(conditions))
    }
}

impl BulkAssignment {
    pub(super) fn entitlement(&self) -> Result<Option<Entitlement>, Error> {
        match (&self.resource, &self.actions, &self.conditions) {
            (Some(resource), Some(actions), conditions) => {
                entitlement(&self.policy_id, resource, actions, conditions.as_ref()).map(Some)
            }
            (None, None, None) => Ok(None),
            _ => Err(Error::Invalid("give both resource and actions, or only the policy_id of a template".into())),
        }
    }
}

impl PolicyInfo {
    pub(super) fn new(tenant: TenantView<'_, '_>, held: Held<'_>) -> Self {
        Self::of(
            held,
            if let Grantee::User(id) = Grantee::parse(&held.policy.grantee) { tenant.user(id) } else { None },
        )
    }

    pub(super) fn of(Held { policy, entitlement }: Held<'_>, user: Option<&User>) -> Self {
        let value = |attribute: &Attribute| serde_json::from_str(&attribute.value_json).unwrap_or_default();
        let mut conditions: Conditions =
            entitlement.attributes.iter().map(|attribute| (attribute.name.clone(), value(attribute))).collect();
        let time = |ms: u64| if ms.is_multiple_of(1000) { rfc3339_ms(ms) } else { precise(ms) };
        let ends = [("start", entitlement.start_ms), ("end", entitlement.end_ms)].into_iter();
        let validity: Conditions = ends.filter_map(|(name, ms)| Some((name.to_owned(), time(ms?).into()))).collect();
        conditions.extend((!validity.is_empty()).then(|| ("validity_time".to_owned(), validity.into())));
        conditions.extend(
            (!entitlement.categories.is_empty()).then(|| ("category_scopes".to_owned(), json!(entitlement.categories))),
        );
        let (mut user_id, mut role, mut group, mut client_id) = (None, None, None, None);
        match Grantee::parse(&policy.grantee) {
            Grantee::Template => {}
            Grantee::User(id) => user_id = Some(UserId::new(id, user.is_some_and(|user| user.numeric_id))),
            Grantee::Role(name) => role = Some(name.to_owned()),
            Grantee::Group(name) => group = Some(name.to_owned()),
            Grantee::Client(id) => client_id = Some(id.to_owned()),
        }
        Self {
            policy_id: policy.id.clone(),
            user_id,
            role,
            group,
            client_id,
            resource: entitlement.resource.clone(),
            actions: actions_of(entitlement).map(String::from).collect(),
            conditions,
            template: policy.template_version > 0,
            created_at: rfc3339_ms(policy.created_at_ms),
            updated_at: rfc3339_ms(policy.updated_at_ms),
            etag: Resource::Policy(Held { policy, entitlement }).entity_tag(),
        }
    }
}

/// The templates of a new tenant, or the policies of its first admin.
pub(crate) fn templates(given: &[NewTemplate]) -> Result<Vec<Policy>, Error> {
    let ids: Vec<_> = given.iter().map(|template| template.policy_id.clone()).collect();
    require("policies", ids.len() <= MAX_FIRST_TEMPLATES, &format!("have at most {MAX_FIRST_TEMPLATES} items"))?;
    each("policies", &ids, |_| true, "")?;
    given
        .iter()
        .map(|new| Ok(Policy { id: new.policy_id.clone(), entitlement: Some(new.entitlement()?), ..Policy::default() }))
        .collect()
}

/// Any such name is an action, and needs no registration. It has no colon, which ends the resource in `RESOURCE:ACTION`.
pub(crate) fn check_action(field: &str, action: &str) -> Result<(), Error> {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    let named =
        action.len() <= 64 && action.starts_with(|it: char| it.is_ascii_alphabetic()) && action.bytes().all(plain);
    require(field, named, "start with a letter, and have at most 64 letters, digits or any of . _ -")?;
    // It would be another action, which no bit and no policy for the usual one allows.
    let usual = ACTIONS.into_iter().find(|usual| usual.eq_ignore_ascii_case(action) && *usual != action);
    usual.map_or(Ok(()), |usual| Err(Error::Invalid(format!("{field}: it must be written {usual}, in lower case"))))
}

/// The members that a condition can compare, in the form in which it does.
pub(crate) fn attributes(members: &Conditions) -> Vec<Attribute> {
    let scalars = members.iter().filter(|(_, value)| value.is_string() || value.is_number() || value.is_boolean());
    scalars.map(|(name, value)| Attribute { name: name.clone(), value_json: canonical(value) }).collect()
}

/// So that `1.0` equals `1`.
fn canonical(value: &Value) -> String {
    let whole = value.as_f64().filter(|number| value.is_f64() && number.fract() == 0.0 && number.abs() < 2f64.powi(53));
    whole.map_or_else(|| value.to_string(), |number| (number as i64).to_string())
}

fn entitlement(
    id: &str,
    resource: &str,
    actions: &[String],
    conditions: Option<&Conditions>,
) -> Result<Entitlement, Error> {
    let id_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"._:-".contains(&byte);
    let plain = (1..=128).contains(&id.len()) && id.bytes().all(id_byte) && !id.starts_with('.') && id != "bulk-assign";
    require(
        "policy_id",
        plain,
        "have 1 to 128 letters, digits or any of . _ : -, not start with a dot and not be \"bulk-assign\"",
    )?;
    require("resource", is_text(resource), TEXT)?;
    require("actions", !actions.is_empty(), "not be empty")?;
    actions.iter().try_for_each(|action| check_action("actions", action))?;
    let custom: BTreeSet<_> = actions.iter().filter(|action| action_bit(action).is_none()).cloned().collect();
    require("actions", custom.len() <= MAX_CUSTOM_ACTIONS, &format!("have at most {MAX_CUSTOM_ACTIONS} of your own"))?;
    let mut entitlement = Entitlement {
        resource: resource.to_owned(),
        actions: actions.iter().filter_map(|action| action_bit(action)).fold(0, |bits, bit| bits | bit),
        custom_actions: custom.into_iter().collect(),
        ..Entitlement::default()
    };

    // A condition that is not understood is refused: to pass over it would grant more than was meant.
    let mut rest = conditions.cloned().unwrap_or_default();
    let within = |field: &'static str| move |error| Error::Invalid(format!("conditions.{field}: {error}"));
    if let Some(validity) = rest.remove("validity_time") {
        require("conditions.validity_time", validity.is_object(), "be an object")?;
        let Validity { start, end } = parse(validity).map_err(within("validity_time"))?;
        let time = |text: Option<String>| {
            text.map(|text| parse_time("conditions.validity_time", &text).map(|time| time.0)).transpose()
        };
        (entitlement.start_ms, entitlement.end_ms) = (time(start)?, time(end)?);
        let spans = entitlement.start_ms.or(entitlement.end_ms).is_some()
            && entitlement.start_ms.unwrap_or(0) < entitlement.end_ms.unwrap_or(u64::MAX);
        require("conditions.validity_time", spans, "have a start, an end, or a start before an end")?;
    }
    if let Some(categories) = rest.remove("category_scopes") {
        entitlement.categories = parse(categories).map_err(within("category_scopes"))?;
        require("conditions.category_scopes", !entitlement.categories.is_empty(), "not be empty")?;
        each("conditions.category_scopes", &entitlement.categories, is_text, TEXT)?;
    }
    entitlement.attributes = attributes(&rest);
    let comparable = entitlement.attributes.len() == rest.len()
        && rest.len() <= MAX_ATTRIBUTES
        && rest.keys().all(|name| is_text(name));
    let rule = format!(
        "have validity_time, category_scopes, and up to {MAX_ATTRIBUTES} attributes that are strings, numbers or booleans"
    );
    require("conditions", comparable, &rule)?;
    require("conditions", prost::Message::encoded_len(&entitlement) <= MAX_ENTITLEMENT_BYTES, "not exceed 8 KiB")?;
    Ok(entitlement)
}
