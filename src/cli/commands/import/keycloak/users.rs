//! A user of Keycloak's, as the API takes them.

use quorate_service::base::has_word;
use quorate_service::identity::{ImportedUser, is_email, is_user_id};
use serde_json::{Map, Value, json};

use super::credentials;
use super::realm::{Realm, Role};
use super::values::{self, is_on, items, members, names, switch, text};
use crate::cli::admin::given;
use crate::cli::commands::import::batches::{Directory, Standing};
use crate::cli::commands::import::notes::Notes;
use crate::cli::commands::import::users::{doubt_address, settle_username};

/// The member that makes a user a client's service account.
pub const SERVICE_ACCOUNT: &str = "serviceAccountClientId";
/// Keycloak's names for the parts of a name, and the attributes that they become.
pub(super) const NAME_PARTS: [(&str, &str); 2] = [("firstName", "given_name"), ("lastName", "family_name")];

/// The members that are carried, or that say nothing of the user.
const MEMBERS: &str = "id username email emailVerified firstName lastName attributes enabled credentials totp \
    requiredActions realmRoles clientRoles groups federatedIdentities federationLink clientConsents createdTimestamp \
    notBefore disableableCredentialTypes access userProfileMetadata origin self";

pub fn is_user(fields: &Map<String, Value>) -> bool {
    ["credentials", "realmRoles", "requiredActions"].iter().any(|list| fields.get(*list).is_some_and(Value::is_array))
        || (fields.contains_key("createdTimestamp") && fields.keys().all(|name| has_word(MEMBERS, name)))
}

pub(super) fn label(user: &Value) -> String {
    format!("user {}", user["username"].as_str().unwrap_or(text(&user["email"])))
}

impl Realm<'_> {
    /// For an import that has no providers to link to.
    pub fn user_alone(&self, source: &Value, notes: &mut Notes) -> Value {
        if items(&source["federatedIdentities"]).next().is_some() {
            notes.add(label(source), "links to providers are left out; `quorate import keycloak` carries them");
        }
        self.user(source, notes)
    }

    pub(super) fn user(&self, source: &Value, notes: &mut Notes) -> Value {
        let mut note = |why: &str| notes.add(label(source), why);
        let filled = |name: &str| values::filled(&source[name]);
        let id = filled("id").filter(|id| is_user_id(id));
        if id != filled("id") {
            note("the id cannot be one here, so `sub` changes");
        }
        let email = filled("email").filter(|email| is_email(email));
        if email != filled("email") {
            note("the address is left out, since it is not one");
        }
        let mut attributes: Map<_, _> =
            members(&source["attributes"]).map(|(name, it)| (name.clone(), self.attribute(name, it))).collect();
        attributes
            .extend(NAME_PARTS.iter().filter_map(|(part, name)| Some(((*name).to_owned(), filled(part)?.into()))));
        let mut groups: Vec<_> =
            names(&source["groups"]).map(|path| format!("/{}", path.trim().trim_start_matches('/'))).collect();
        groups.sort();
        groups.dedup();

        let (password_hash, totp_secret) = credentials::convert(source, &mut note);
        if is_on(&source["totp"]) && items(&source["credentials"]).next().is_none() {
            note("the export has no credentials, so neither a password nor an authenticator is carried");
        }
        for (name, _) in members(source).filter(|(name, it)| !it.is_null() && !has_word(MEMBERS, name)) {
            note(&format!("{name} is left out"));
        }
        for action in names(&source["requiredActions"]) {
            note(&format!("the required action {action} will not be asked for"));
        }
        if filled("federationLink").is_some() && password_hash.is_none() {
            note("the password is in another store, such as LDAP, so it must be reset");
        }
        if items(&source["clientConsents"]).next().is_some() {
            note("consent will be asked for again");
        }
        if switch(&source["enabled"]).is_none() {
            note("it is locked, since Keycloak too would take a user without `enabled` for disabled");
        }
        if groups.iter().any(|group| group == "/admins") {
            note("the group /admins gives the permission_level admin, unless the tenant's permission_levels differ");
        }
        let mut user = given(json!({
            "id": id,
            "email": email,
            "email_verified": is_on(&source["emailVerified"]) && email.is_some(),
            "username": filled("username"),
            "name": NAME_PARTS.iter().filter_map(|(part, _)| filled(part)).collect::<Vec<_>>().join(" "),
            "locked": !is_on(&source["enabled"]),
            "roles": self.roles_of(source, &groups, &mut note),
            "groups": groups,
            "attributes": attributes,
            "password_hash": password_hash,
            "totp_secret": totp_secret,
        }));
        settle_username(&mut user, notes);
        // Someone who only has links is left to their providers, unless another could bring the address's owner.
        let (links, providers) = (items(&source["federatedIdentities"]), items(&self.export["identityProviders"]));
        if user["password_hash"].is_string() || (1..providers.count()).contains(&links.count()) {
            doubt_address(&mut user, notes);
        }
        user
    }

    /// Keycloak keeps each as a list.
    fn attribute(&self, name: &str, value: &Value) -> Value {
        match value.as_array().map(Vec::as_slice) {
            Some([only]) if !self.lists.contains(name) => only.clone(),
            _ => value.clone(),
        }
    }

    fn roles_of(&self, source: &Value, groups: &[String], note: &mut impl FnMut(&str)) -> Vec<String> {
        let of_groups =
            groups.iter().filter_map(|path| self.groups.get(path)).flat_map(|(_, roles)| roles.iter().copied());
        let all = self.expanded(of_groups.chain(Role::of(source)).collect());
        if all.iter().any(|role| role.client == "realm-management") {
            note("the rights to manage the realm are left out; the role `admin` manages a tenant");
        }
        let mut roles = Vec::new();
        for role in all {
            match self.as_admin_role(role) {
                Some(name) if name == role.name => note(&format!("the role {name} also manages the tenant here")),
                Some(name) => note(&format!(
                    "the role {} is {name} here, so that it does not manage the tenant; see --keep-admin-role",
                    role.name
                )),
                None => {}
            }
            roles.extend(self.name_of(role).filter(|name| !roles.contains(name)));
        }
        roles
    }
}

/// Leaves out of the user what would keep them from being imported beside the `earlier` ones, if that is enough.
pub(super) fn fit_among(user: &mut Value, earlier: &Directory, notes: &mut Notes) -> Result<(), String> {
    // A realm may let users share an address.
    if matches!(earlier.standing(&json!({ "email": user["email"] })), Standing::Known(_))
        && user["username"].is_string()
    {
        notes.add(label(user), "the address is left out, since an earlier user has it");
        user["email"] = Value::Null;
    }
    if let Err(error) = ImportedUser::check(json!({ "username": "anyone", "attributes": user["attributes"] })) {
        notes.add(label(user), format!("the attributes are left out: {error}"));
        user["attributes"] = Value::Null;
    }
    ImportedUser::check(user.clone()).map_err(|error| error.to_string())?;
    matches!(earlier.standing(user), Standing::New)
        .then_some(())
        .ok_or("an earlier user has the same id or name".into())
}
