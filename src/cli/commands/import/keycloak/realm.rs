//! What a realm's users and clients refer to: its roles, its groups and its settings.

use std::collections::{BTreeMap, BTreeSet};

use quorate_service::ROLE_ADMIN;
use serde_json::Value;

use super::SERVICE_ACCOUNT;
use super::values::{is_on, items, members, names, switch, text};
use crate::cli::commands::import::notes::Notes;

const BUILT_IN_CLIENTS: [&str; 7] = [
    "account",
    "account-console",
    "admin-cli",
    "admin-permissions",
    "broker",
    "realm-management",
    "security-admin-console",
];

/// The roles that make an admin of the tenant.
pub struct AdminRoles(Vec<String>);

/// `client` is empty for a role of the realm.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Role<'e> {
    pub client: &'e str,
    pub name: &'e str,
}

pub struct Realm<'e> {
    pub(super) export: &'e Value,
    admins: &'e AdminRoles,
    keeps_admin_role: bool,
    /// Each role, and those that it is composed of.
    pub(super) roles: BTreeMap<Role<'e>, Vec<Role<'e>>>,
    /// By path, each group's name and the roles that it has or inherits.
    pub(super) groups: BTreeMap<String, (&'e str, Vec<Role<'e>>)>,
    /// Those that some user has.
    pub(super) attributes: BTreeSet<&'e str>,
    /// The attributes that a mapper gives as a list, even with one value.
    pub(super) lists: BTreeSet<&'e str>,
    has_group_attributes: bool,
}

impl AdminRoles {
    pub fn of(tenant: &Value) -> Self {
        Self([ROLE_ADMIN].into_iter().chain(tenant["settings"]["admin_role"].as_str()).map(str::to_owned).collect())
    }

    pub fn is_among(&self, roles: &Value) -> bool {
        names(roles).any(|role| self.has(role))
    }

    fn has(&self, role: &str) -> bool {
        self.0.iter().any(|own| own == role)
    }
}

impl<'e> Role<'e> {
    /// From a list of the realm's roles, and an object with a list for each client.
    pub fn listed(of_realm: &'e Value, of_clients: &'e Value) -> Vec<Self> {
        let of_clients =
            members(of_clients).flat_map(|(client, list)| names(list).map(move |name| Self { client, name }));
        names(of_realm).map(|name| Self { client: "", name }).chain(of_clients).collect()
    }

    pub fn of(holder: &'e Value) -> Vec<Self> {
        Self::listed(&holder["realmRoles"], &holder["clientRoles"])
    }
}

impl<'e> Realm<'e> {
    pub fn new(export: &'e Value, admins: &'e AdminRoles, keeps_admin_role: bool) -> Self {
        let lists = members(&export["roles"]["client"]).map(|(client, list)| (client.as_str(), list));
        let defined = lists.chain([("", &export["roles"]["realm"])]).flat_map(|(client, list)| {
            items(list).map(move |role| {
                let parts = Role::listed(&role["composites"]["realm"], &role["composites"]["client"]);
                (Role { client, name: text(&role["name"]) }, parts)
            })
        });
        let mappers = items(&export["clients"])
            .chain(items(&export["clientScopes"]))
            .flat_map(|it| items(&it["protocolMappers"]));
        let lists = mappers.map(|mapper| &mapper["config"]).filter(|config| is_on(&config["multivalued"]));
        let mut realm = Self {
            export,
            admins,
            keeps_admin_role,
            roles: defined.collect(),
            groups: BTreeMap::new(),
            attributes: BTreeSet::new(),
            lists: lists.filter_map(|config| config["user.attribute"].as_str()).collect(),
            has_group_attributes: false,
        };
        realm.add_groups(&export["groups"], "", &[]);
        realm
    }

    /// A file that was written by hand may give users roles that it does not define.
    pub fn with_users(mut self, users: impl Iterator<Item = &'e Value>) -> Self {
        for user in users {
            for role in Role::of(user) {
                self.roles.entry(role).or_default();
            }
            self.attributes.extend(members(&user["attributes"]).map(|(name, _)| name.as_str()));
        }
        self
    }

    fn add_groups(&mut self, groups: &'e Value, parent: &str, inherited: &[Role<'e>]) {
        for group in items(groups) {
            let name = text(&group["name"]);
            let path = group["path"].as_str().map_or_else(|| format!("{parent}/{name}"), str::to_owned);
            let roles = [inherited, &Role::of(group)].concat();
            self.has_group_attributes |= members(&group["attributes"]).next().is_some();
            self.add_groups(&group["subGroups"], &path, &roles);
            self.groups.insert(path, (name, roles));
        }
    }

    /// These roles, and all that they are composed of.
    pub(super) fn expanded<'r>(&'r self, mut waiting: Vec<Role<'r>>) -> BTreeSet<Role<'r>> {
        let (roles, mut all): (&BTreeMap<Role<'r>, _>, _) = (&self.roles, BTreeSet::new());
        while let Some(role) = waiting.pop() {
            if all.insert(role) {
                waiting.extend(roles.get(&role).into_iter().flatten());
            }
        }
        all
    }

    /// What the role is called here, or `None` if it only runs Keycloak itself.
    pub(super) fn name_of(&self, Role { client, name }: Role<'_>) -> Option<String> {
        let is_machinery = matches!(name, "offline_access" | "uma_authorization") || name.starts_with("default-roles-");
        if self.is_built_in(client) || (client.is_empty() && is_machinery) {
            return None;
        }
        let plain = if client.is_empty() { name.trim().to_owned() } else { format!("{client}:{}", name.trim()) };
        Some(if self.admins.has(&plain) && !self.keeps_admin_role { format!("keycloak:{plain}") } else { plain })
    }

    /// The role's name, if it makes an admin here or would have.
    pub(super) fn as_admin_role(&self, role: Role<'_>) -> Option<String> {
        self.name_of(role).filter(|_| role.client.is_empty() && self.admins.has(role.name.trim()))
    }

    /// The master realm has a client for managing each realm, which a renamed copy of it keeps.
    pub(super) fn is_built_in(&self, client: &str) -> bool {
        let own = text(&self.export["realm"]);
        BUILT_IN_CLIENTS.contains(&client)
            || client.strip_suffix("-realm").is_some_and(|of| own == "master" || of == own)
    }

    pub(super) fn note_service_account(&self, user: &Value, notes: &mut Notes) {
        let has_roles = self.expanded(Role::of(user)).into_iter().any(|role| self.name_of(role).is_some());
        if has_roles || user["groups"].get(0).is_some() {
            let why = "its service account's roles and groups are left out; give the client policies instead";
            notes.add(format!("client {}", text(&user[SERVICE_ACCOUNT])), why);
        }
    }

    pub(super) fn note_settings(&self, notes: &mut Notes) {
        let realm = self.export;
        let has = |list: &Value| items(list).next().is_some() || members(list).next().is_some();
        let components = |kind: &str| has(&realm["components"][format!("org.keycloak.{kind}")]);
        let default_roles = self.expanded(vec![Role { client: "", name: text(&realm["defaultRole"]["name"]) }]);
        let gives_roles = default_roles.into_iter().any(|role| !role.name.is_empty() && self.name_of(role).is_some());
        let own_flows = items(&realm["authenticationFlows"]).any(|flow| switch(&flow["builtIn"]) == Some(false));
        const NONE: &str = "there is nothing like it here";
        for (is_set, what, why) in [
            (switch(&realm["enabled"]) == Some(false), "the realm's being disabled", "see `quorate tenants suspend`"),
            (is_on(&realm["registrationAllowed"]), "registration", "see `quorate tenants change --registration`"),
            (
                is_on(&realm["verifyEmail"]),
                "verifying addresses",
                "see `quorate tenants change --require-verified-email`",
            ),
            (has(&realm["smtpServer"]), "the mail server", "see `quorate serve --smtp-url`"),
            (components("keys.KeyProvider"), "signing keys", "tokens that Keycloak signed are not valid here"),
            (components("storage.UserStorageProvider"), "user federation (LDAP)", NONE),
            (!text(&realm["passwordPolicy"]).is_empty(), "the password policy", NONE),
            (own_flows, "the realm's own authentication flows", NONE),
            (gives_roles || has(&realm["defaultGroups"]), "default roles and groups for new users", NONE),
            (self.has_group_attributes, "attributes of groups", NONE),
            (has(&realm["identityProviderMappers"]), "mappers of identity providers", NONE),
            (has(&realm["organizations"]), "organizations", NONE),
        ] {
            if is_set {
                notes.add(what, why);
            }
        }
    }
}
