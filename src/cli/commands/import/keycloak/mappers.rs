//! A client's protocol mappers, and those of its scopes, as claim mappings and audiences.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::clients::Draft;
use super::realm::{Realm, Role};
use super::users::NAME_PARTS;
use super::values::{is_on, items, members, names, switch, text};
use crate::cli::admin::given;

/// They have a mapper for every attribute that a user might have.
const STANDARD_SCOPES: [&str; 5] = ["profile", "email", "roles", "address", "phone"];
/// Tokens have these without a mapping.
const USUAL_CLAIMS: [&str; 5] = ["sub", "email", "email_verified", "preferred_username", "name"];

struct Mapper<'m> {
    source: &'m Value,
    /// The optional scope that it comes with.
    scope: Option<&'m str>,
    is_standard: bool,
}

pub fn add(draft: &mut Draft<'_>, realm: &Realm<'_>, client: &Value, usual: &[&str], optional: &[&str]) {
    let standard = standard_scopes();
    let defined = || items(&realm.export["clientScopes"]).chain(items(&standard));
    let mut mappers: Vec<_> =
        items(&client["protocolMappers"]).map(|source| Mapper { source, scope: None, is_standard: false }).collect();
    for name in usual.iter().chain(optional) {
        let (scope, is_standard) = (Some(*name).filter(|name| !usual.contains(name)), STANDARD_SCOPES.contains(name));
        let sources =
            defined().find(|scope| scope["name"] == *name).into_iter().flat_map(|it| items(&it["protocolMappers"]));
        mappers.extend(sources.map(|source| Mapper { source, scope, is_standard }));
    }
    let roles = roles_in_scope(realm, client, usual);
    for mapper in mappers {
        if let Err(why) = mapper.add_to(draft, realm, &roles) {
            draft.note(format!("the mapper {:?} is left out: {why}", text(&mapper.source["name"])));
        }
    }
}

/// What Keycloak makes for a realm whose file defines no scopes, as far as it can be carried.
fn standard_scopes() -> Value {
    let roles = |kind: &str, claim: &str| json!({ "name": kind, "protocolMapper": format!("oidc-usermodel-{kind}-role-mapper"), "config": { "claim.name": claim, "access.token.claim": true } });
    let parts = NAME_PARTS.map(|(part, claim)| {
        let config =
            json!({ "user.attribute": part, "claim.name": claim, "access.token.claim": true, "id.token.claim": true });
        json!({ "name": claim, "protocolMapper": "oidc-usermodel-attribute-mapper", "config": config })
    });
    json!([
        { "name": "profile", "protocolMappers": parts },
        { "name": "roles", "protocolMappers": [roles("realm", "realm_access.roles"), roles("client", "resource_access.${client_id}.roles")] },
    ])
}

/// The roles that the client's tokens may show.
fn roles_in_scope<'r>(realm: &'r Realm<'_>, client: &Value, scopes: &[&str]) -> BTreeSet<Role<'r>> {
    let (id, all) = (text(&client["clientId"]), realm.roles.keys().copied());
    if switch(&client["fullScopeAllowed"]) != Some(false) {
        return all.collect();
    }
    let lists = members(&realm.export["clientScopeMappings"]).map(|(owner, list)| (owner.as_str(), list));
    let given = lists.chain([("", &realm.export["scopeMappings"])]).flat_map(|(client, list)| {
        let own = items(list).filter(|it| it["client"] == id || scopes.contains(&text(&it["clientScope"])));
        own.flat_map(move |it| names(&it["roles"]).map(move |name| Role { client, name }))
    });
    realm.expanded(given.chain(all.filter(|role| role.client == id)).collect())
}

impl Mapper<'_> {
    fn add_to(&self, draft: &mut Draft<'_>, realm: &Realm<'_>, roles: &BTreeSet<Role<'_>>) -> Result<(), String> {
        let config = &self.source["config"];
        let (claim, attribute) = (text(&config["claim.name"]), text(&config["user.attribute"]));
        let of_client = |client: &str, prefix: &str| -> BTreeMap<_, _> {
            let own = roles.iter().filter(|role| role.client == client);
            own.filter_map(|role| Some((realm.name_of(*role)?, format!("{}{}", text(&config[prefix]), role.name))))
                .collect()
        };
        match text(&self.source["protocolMapper"]) {
            "oidc-usermodel-realm-role-mapper" => {
                let values = of_client("", "usermodel.realmRoleMapping.rolePrefix");
                // With no list of values, roles that are given later show too.
                let mut all = realm.roles.keys().filter_map(|role| realm.name_of(*role));
                let unchanged = all.all(|name| values.get(&name) == Some(&name)) && roles.len() == realm.roles.len();
                self.map(draft, path(claim, ""), "roles", (!unchanged).then_some(values))
            }
            "oidc-usermodel-client-role-mapper" => {
                let only = text(&config["usermodel.clientRoleMapping.clientId"]);
                let clients =
                    roles.iter().map(|role| role.client).filter(|it| !it.is_empty() && ["", it].contains(&only));
                let mut claims = BTreeMap::<_, BTreeMap<_, _>>::new();
                for client in clients.collect::<BTreeSet<_>>() {
                    let values = of_client(client, "usermodel.clientRoleMapping.rolePrefix");
                    claims.entry(path(claim, client)).or_default().extend(values);
                }
                claims.into_iter().try_for_each(|(path, values)| self.map(draft, path, "roles", Some(values)))
            }
            "oidc-group-membership-mapper" => {
                let names =
                    || realm.groups.iter().map(|(path, (name, _))| (path.clone(), (*name).to_owned())).collect();
                self.map(draft, path(claim, ""), "groups", (!is_on(&config["full.path"])).then(names))
            }
            "oidc-usermodel-attribute-mapper" | "oidc-usermodel-property-mapper" => {
                let part = NAME_PARTS.iter().find(|(part, _)| *part == attribute).map(|(_, name)| *name);
                if ["id", "username", "email", "emailVerified"].contains(&attribute) {
                    return USUAL_CLAIMS
                        .contains(&claim)
                        .then_some(())
                        .ok_or(format!("{attribute} cannot go in another claim"));
                }
                if part.is_none() && self.is_standard && !realm.attributes.contains(attribute) {
                    return Ok(());
                }
                if !["", "String"].contains(&text(&config["jsonType.label"])) {
                    draft.note(format!("the claim {claim} is text here, whatever type its mapper gave it"));
                }
                self.map(draft, path(claim, ""), &format!("attributes.{}", part.unwrap_or(attribute)), None)
            }
            "oidc-audience-mapper" if self.scope.is_some() => Err("an audience cannot depend on a scope".into()),
            "oidc-audience-mapper" => {
                let named = ["included.client.audience", "included.custom.audience"].map(|name| text(&config[name]));
                let audience =
                    named.into_iter().find(|name| !name.is_empty()).filter(|_| is_on(&config["access.token.claim"]));
                audience
                    .map_or(Ok(()), |name| draft.try_add("audiences", name.into()))
                    .map_err(|error| error.to_string())
            }
            "oidc-audience-resolve-mapper" => {
                let has_client_roles =
                    roles.iter().any(|role| !role.client.is_empty() && realm.name_of(*role).is_some());
                if has_client_roles { Err("`aud` does not follow from a user's client roles".into()) } else { Ok(()) }
            }
            "oidc-address-mapper"
                if !["street", "locality", "country"].iter().any(|it| realm.attributes.contains(it)) =>
            {
                Ok(())
            }
            "oidc-full-name-mapper" | "oidc-sub-mapper" => Ok(()),
            kind => Err(format!("there is nothing like {kind} here")),
        }
    }

    fn map(
        &self,
        draft: &mut Draft<'_>,
        path: Vec<String>,
        from: &str,
        values: Option<BTreeMap<String, String>>,
    ) -> Result<(), String> {
        let config = &self.source["config"];
        let in_id_token = is_on(&config["id.token.claim"]);
        let places = [
            ("access_token", is_on(&config["access.token.claim"])),
            ("id_token", in_id_token),
            ("userinfo", switch(&config["userinfo.token.claim"]).unwrap_or(in_id_token)),
        ];
        let places: Vec<_> = places.into_iter().filter_map(|(place, gets)| gets.then_some(place)).collect();
        if places.is_empty() || values.as_ref().is_some_and(BTreeMap::is_empty) {
            return Ok(());
        }
        let mapping =
            given(json!({ "claim": path, "from": from, "values": values, "scope": self.scope, "in": places }));
        draft.try_add("claim_mappings", mapping).map_err(|error| error.to_string())
    }
}

/// A dot in a claim's name leads to a member, unless a backslash is before it.
fn path(claim: &str, client: &str) -> Vec<String> {
    claim.replace("\\.", "\0").split('.').map(|name| name.replace('\0', ".").replace("${client_id}", client)).collect()
}
