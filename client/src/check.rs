//! The question that is asked about a caller, and the answer when it is yes.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;

/// The actions that have a bit in the `policy` claim. No action implies another. [`Check::custom`] takes any other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "each means what the service makes of it")]
pub enum Action {
    Read = 1,
    Write = 2,
    Delete = 4,
    Approve = 8,
    Reject = 16,
    Execute = 32,
    Assign = 64,
    Manage = 128,
    Export = 256,
    Import = 512,
    Activate = 1024,
    Archive = 2048,
}

impl Action {
    const NAMES: [&str; 12] = [
        "read", "write", "delete", "approve", "reject", "execute", "assign", "manage", "export", "import", "activate",
        "archive",
    ];

    fn name(self) -> &'static str {
        Self::NAMES[(self as u32).trailing_zeros() as usize]
    }
}

/// A permission, a role or a group to require.
///
/// ```
/// use quorate_client::{Action, Check};
///
/// let approve = Check::permission("articles", Action::Approve).category("news").context("desk", "night");
/// let publish = Check::custom("articles", "publish");
/// let audit = Check::role("auditor");
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
#[must_use]
pub struct Check {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) resource: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) action: Option<Cow<'static, str>>,
    /// Absent for a custom action.
    #[serde(skip)]
    pub(crate) bit: Option<Action>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) category: Option<String>,
    /// Ordered, so that equal checks have one key in the cache.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    context: BTreeMap<String, Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) role: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) group: Option<String>,
    #[serde(skip)]
    pub(crate) trusts_claims: bool,
}

/// A check that passed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Grant {
    /// Who decided.
    pub source: Source,
    /// The policy that allows it. A role or a group has none, and the token's claims name none.
    pub policy_id: Option<String>,
}

/// Where an answer came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// The token's `policy` claim.
    Claims,
    /// An earlier answer of the cluster, kept under a lease or in the cache.
    Cache,
    /// The cluster, just now.
    Cluster,
}

impl Check {
    const BLANK: Self = Self {
        resource: None,
        action: None,
        bit: None,
        category: None,
        context: BTreeMap::new(),
        role: None,
        group: None,
        trusts_claims: false,
    };

    /// May the caller take this action on this resource?
    pub fn permission(resource: impl Into<String>, action: Action) -> Self {
        Self { resource: Some(resource.into()), action: Some(action.name().into()), bit: Some(action), ..Self::BLANK }
    }

    /// The same for an action of your own, such as `publish`.
    pub fn custom(resource: impl Into<String>, action: impl Into<Cow<'static, str>>) -> Self {
        Self { resource: Some(resource.into()), action: Some(action.into()), ..Self::BLANK }
    }

    /// Is the caller in this group? The answer is kept only under a [lease](crate::Builder::lease).
    pub fn group(group: impl Into<String>) -> Self {
        Self { group: Some(group.into()), ..Self::BLANK }
    }

    /// Does the caller have this role?
    pub fn role(role: impl Into<String>) -> Self {
        Self { role: Some(role.into()), ..Self::BLANK }
    }

    /// The category, for a permission whose policy has `category_scopes`.
    pub fn category(self, category: impl Into<String>) -> Self {
        Self { category: Some(category.into()), ..self }
    }

    /// A string, number or boolean for the conditions of a permission's policy to compare.
    pub fn context(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.context.insert(name.into(), value.into());
        self
    }

    /// Lets the token's `policy` claim allow this permission. What the claim does not grant is still asked.
    ///
    /// With the feed on, the claim is passed over once the user's policies have changed. Without it, a policy that was
    /// removed goes on allowing until the token expires. Under a [lease](crate::Builder::lease) the claim is not used.
    pub fn trust_claims(self) -> Self {
        Self { trusts_claims: true, ..self }
    }
}

impl From<&Check> for Check {
    fn from(check: &Check) -> Self {
        check.clone()
    }
}

impl Source {
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Claims => "claims",
            Self::Cache => "cache",
            Self::Cluster => "cluster",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Action::*;

    #[test]
    fn an_action_is_sent_by_the_name_that_it_is_serialized_as() {
        for action in [Read, Write, Delete, Approve, Reject, Execute, Assign, Manage, Export, Import, Activate, Archive]
        {
            assert_eq!(serde_json::json!(action), action.name());
        }
    }
}
