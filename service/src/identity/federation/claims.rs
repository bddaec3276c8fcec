//! Reading a person out of a provider's claims, whatever their names and types.

use std::collections::HashSet;

use quorate_domain::is_blank;
use quorate_domain::model::{ClaimNames, Profile, Provider};
use serde_json::Value;

use super::issuer::serves_many;
use crate::base::Error;
use crate::base::claims::{items_of, seconds, text};
use crate::base::input::{is_line, is_text};
use crate::identity::users::{is_email, is_username};
use crate::tokens::claims::claims_several_factors;

pub(super) const MAX_GROUPS: usize = 2000;
const MAX_GROUP_BYTES: usize = 512;
/// Where a provider that has no `email` puts something like one.
const SIGN_IN_NAMES: [&str; 5] = ["upn", "preferred_username", "unique_name", "mail", "emails"];
/// Entra's word that the owner of the domain of `email` has been verified.
pub(super) const ENTRA_VERIFIED: &str = "xms_edov";

const NOT_ADMITTED: Error =
    Error::Denied { code: "not_linked", detail: "this account is not among those that the provider is trusted for" };

/// What a provider says of a person, less whatever is not fit to keep.
pub(crate) struct UpstreamIdentity {
    pub subject: String,
    pub(super) profile: Profile,
    /// As the provider wrote it, which the profile's may not be.
    pub(super) username: String,
    pub(super) groups_omitted: bool,
    pub authenticated_at_s: Option<u64>,
    /// Whether it says that it checked more than one factor.
    pub is_multi_factor: bool,
}

/// Claims, under the names that their provider uses.
pub(super) struct Claims<'a> {
    provider: &'a Provider,
    pub all: Value,
    /// Those that were fetched, since the token had no room for them.
    pub groups: Option<Value>,
}

impl UpstreamIdentity {
    /// Takes the name from what Apple posts with a person's first sign-in. The browser could have written any of it.
    pub fn name_from(&mut self, user: &str) {
        let user: Value = serde_json::from_str(user).unwrap_or_default();
        if self.profile.name.is_empty() {
            self.profile.name = joined(&user["name"], ["firstName", "lastName"]).unwrap_or_default();
        }
    }
}

impl<'a> Claims<'a> {
    pub fn new(provider: &'a Provider, all: Value) -> Self {
        Self { provider, all, groups: None }
    }

    pub fn email(&self) -> Option<String> {
        text(&self.get(|names| &names.email, "email"))
    }

    pub fn is_microsofts(&self) -> bool {
        ["upn", "tid"].iter().any(|name| self.all[name].is_string())
    }

    pub fn has_sign_in_name(&self) -> bool {
        SIGN_IN_NAMES.iter().any(|name| text(&self.all[name]).is_some())
    }

    /// Whether the provider says that it has left the groups out (OpenID Connect Core §5.6.2).
    pub fn lacks_groups(&self) -> bool {
        let name = self.name(|names| &names.groups, "groups");
        let elsewhere =
            !self.all["_claim_names"][name].is_null() || (name == "groups" && is_true(&self.all["hasgroups"]));
        elsewhere && self.groups.is_none() && find(&self.all, name).is_null()
    }

    /// Adds what userinfo says.
    pub fn extend(&mut self, info: Value) {
        let info = Self::new(self.provider, info);
        // That an address is verified must come from the same place as the address.
        let (has_email, moved) = (info.email().is_some(), info.email().is_some() && info.email() != self.email());
        let verified = self.name(|names| &names.email_verified, "email_verified");
        if let (Value::Object(own), Value::Object(info)) = (&mut self.all, info.all) {
            let vouches = |name: &str| name == verified || verified.starts_with(&format!("{name}."));
            own.retain(|name, _| !(moved && vouches(name)));
            let counts =
                |(name, value): &(String, Value)| !value.is_null() && name != "tid" && (has_email || !vouches(name));
            own.extend(info.into_iter().filter(counts));
        }
    }

    pub fn identity(&self) -> Result<UpstreamIdentity, Error> {
        let options = self.provider.options();
        let usual = if options.plain_oauth && self.all["sub"].is_null() { "id" } else { "sub" };
        let subject = subject(&self.get(|names| &names.subject, usual));
        let mut subject = subject.ok_or(Error::InvalidGrant("the provider names no subject"))?;
        if !options.directories.is_empty() {
            let directory = options.directories.iter().find(|id| self.all["tid"] == **id).ok_or(NOT_ADMITTED)?;
            // Each directory is an issuer, with subjects of its own.
            if serves_many(self.provider) {
                subject = format!("{directory}|{subject}");
            }
        }
        for required in &options.required_claims {
            let claim =
                if required.name == self.name(|names| &names.groups, "groups") { self.groups.clone() } else { None };
            let claim = claim.unwrap_or_else(|| find(&self.all, &required.name));
            names_in(&claim).iter().flatten().find(|own| required.values.contains(own)).ok_or(NOT_ADMITTED)?;
        }

        // Users are found without such marks, which is right for what is typed, and here would mean another mailbox.
        let email =
            self.email().filter(|email| is_email(email) && email.trim_matches(is_blank) == email).unwrap_or_default();
        let username = text(&self.get(|names| &names.username, "preferred_username")).unwrap_or_default();
        let name = text(&self.get(|names| &names.name, "name")).filter(|name| is_text(name));
        let (groups, groups_omitted) = self.fit_groups();
        let profile = Profile {
            email_verified: !email.is_empty() && self.vouches_for(&email),
            email,
            username: Some(username.clone()).filter(|name| is_username(name)).unwrap_or_default(),
            name: name.or_else(|| joined(&self.all, ["given_name", "family_name"])).unwrap_or_default(),
            groups,
            ..Profile::default()
        };
        Ok(UpstreamIdentity {
            subject,
            profile,
            username: Some(username).filter(|name| is_line(name, 255)).unwrap_or_default(),
            groups_omitted,
            authenticated_at_s: seconds(&self.all["auth_time"]),
            is_multi_factor: claims_several_factors(&self.all),
        })
    }

    fn vouches_for(&self, email: &str) -> bool {
        // These speak of the claim `email`, whichever claim the address is taken from.
        let of_standard_claim = matches!(self.name(|names| &names.email_verified, ""), "" | ENTRA_VERIFIED);
        let same = text(&self.all["email"]).is_some_and(|standard| standard.eq_ignore_ascii_case(email));
        is_true(&self.get(|names| &names.email_verified, "email_verified")) && (same || !of_standard_claim)
    }

    /// The groups that can be kept, and whether there are others.
    fn fit_groups(&self) -> (Vec<String>, bool) {
        let given = names_in(&self.groups.clone().unwrap_or_else(|| self.get(|names| &names.groups, "groups")));
        let (mut kept, mut seen, mut omitted) = (Vec::new(), HashSet::new(), self.lacks_groups());
        for group in given.into_iter().filter(|group| group.as_ref().is_none_or(|name| !name.trim().is_empty())) {
            match group.filter(|name| is_line(name, MAX_GROUP_BYTES)) {
                Some(name) if !seen.insert(name.clone()) => {}
                Some(name) if kept.len() < MAX_GROUPS => kept.push(name),
                _ => omitted = true,
            }
        }
        (kept, omitted)
    }

    fn get(&self, which: fn(&ClaimNames) -> &String, usual: &'a str) -> Value {
        find(&self.all, self.name(which, usual))
    }

    fn name(&self, which: fn(&ClaimNames) -> &String, usual: &'a str) -> &'a str {
        let set = self.provider.options().claim_names.as_ref().map(which);
        set.filter(|name| !name.is_empty()).map_or(usual, String::as_str)
    }
}

/// The claim of this very name, or else the one to which its dots lead. A list on the way is looked through.
fn find(claims: &Value, name: &str) -> Value {
    if let Value::Array(items) = claims {
        let found = items.iter().map(|item| find(item, name)).filter(|found| !found.is_null());
        return found.flat_map(|found| items_of(&found).to_vec()).collect();
    }
    let within = |(dot, _)| Some(find(claims.get(&name[..dot])?, &name[dot + 1..])).filter(|found| !found.is_null());
    claims.get(name).cloned().or_else(|| name.match_indices('.').find_map(within)).unwrap_or_default()
}

/// The names in a claim that lists things, with None for each thing that has no name.
fn names_in(claim: &Value) -> Vec<Option<String>> {
    let name = |item: &Value| match item {
        Value::String(name) => Some(name.clone()),
        Value::Object(_) => ["name", "value", "id"].iter().find_map(|member| text(&item[member])),
        Value::Number(_) | Value::Bool(_) => Some(item.to_string()),
        _ => None,
    };
    match claim {
        Value::Null => Vec::new(),
        // A provider whose claims are all strings sends a list as its JSON.
        Value::String(json) if json.starts_with("[\"") || json == "[]" => serde_json::from_str::<Vec<_>>(json)
            .map_or_else(|_| vec![name(claim)], |all| all.iter().map(name).collect()),
        Value::Object(members) if name(claim).is_none() => {
            members.iter().filter(|(_, held)| is_held(held)).map(|(name, _)| Some(name.clone())).collect()
        }
        _ => items_of(claim).iter().filter(|item| !item.is_null()).map(name).collect(),
    }
}

/// Whether the value under a group's name says that the person is in it.
fn is_held(value: &Value) -> bool {
    let denies = ["member", "is_member", "isMember", "active", "enabled"]
        .iter()
        .any(|name| value.get(name).is_some_and(|it| !is_true(it)));
    is_true(value)
        || value.as_object().is_some_and(|it| !it.is_empty() && !denies)
        || value.as_array().is_some_and(|it| !it.is_empty())
}

fn joined(claims: &Value, parts: [&str; 2]) -> Option<String> {
    Some(parts.iter().filter_map(|part| text(&claims[part])).collect::<Vec<_>>().join(" ")).filter(|name| is_text(name))
}

/// Never trimmed, since two subjects must not become one.
pub(super) fn subject(claim: &Value) -> Option<String> {
    claim.as_str().map(str::to_owned).or_else(|| text(claim)).filter(|subject| is_line(subject, 255))
}

pub(super) fn is_true(claim: &Value) -> bool {
    *claim == true || text(claim).is_some_and(|text| text == "1" || text.eq_ignore_ascii_case("true"))
}
