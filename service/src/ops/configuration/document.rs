//! The shape of a configuration: which table each resource is, and the way there.

use quorate_domain::Grantee;
use serde_json::{Map, Value};

use super::resources::{declared, existing};
use crate::base::{Error, Fields, Mistake};
use crate::state::Reader;

/// In the order in which they are made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Tenant,
    Api,
    Client,
    Provider,
    Template,
    RolePolicy,
    GroupPolicy,
    ClientPolicy,
    Webhook,
}

/// One resource. The parts that its kind has no use for are empty.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Name {
    pub kind: Kind,
    pub tenant: String,
    /// The role, group or client whose policy it is.
    pub holder: String,
    pub id: String,
}

/// A configuration's resources, and what is wrong with its shape.
#[derive(Default)]
pub(super) struct Document {
    pub tables: Vec<(Name, Fields)>,
    pub mistakes: Vec<Mistake>,
}

impl Kind {
    const IN_TENANT: [Self; 7] = [
        Self::Client,
        Self::Provider,
        Self::Template,
        Self::RolePolicy,
        Self::GroupPolicy,
        Self::ClientPolicy,
        Self::Webhook,
    ];

    fn key(self) -> &'static str {
        match self {
            Self::Tenant => "tenants",
            Self::Api => "apis",
            Self::Client => "clients",
            Self::Provider => "providers",
            Self::Template => "policies",
            Self::RolePolicy => "role_policies",
            Self::GroupPolicy => "group_policies",
            Self::ClientPolicy => "client_policies",
            Self::Webhook => "webhooks",
        }
    }

    /// What an error calls one.
    pub fn thing(self) -> &'static str {
        match self {
            Self::Tenant => "tenant",
            Self::Api => "API",
            Self::Client => "client",
            Self::Provider => "provider",
            Self::Template | Self::RolePolicy | Self::GroupPolicy | Self::ClientPolicy => "policy",
            Self::Webhook => "webhook",
        }
    }

    fn has_holder(self) -> bool {
        matches!(self, Self::RolePolicy | Self::GroupPolicy | Self::ClientPolicy)
    }
}

impl Name {
    pub fn new(kind: Kind, tenant: &str, holder: &str, id: &str) -> Self {
        Self { kind, tenant: tenant.to_owned(), holder: holder.to_owned(), id: id.to_owned() }
    }

    pub fn path(&self) -> Vec<String> {
        let within = Kind::IN_TENANT.contains(&self.kind).then_some([Kind::Tenant.key(), &self.tenant]);
        let holder = self.kind.has_holder().then_some(&*self.holder);
        within
            .into_iter()
            .flatten()
            .chain([self.kind.key()])
            .chain(holder)
            .chain([&*self.id])
            .map(str::to_owned)
            .collect()
    }

    /// For a policy.
    pub fn grantee(&self) -> Grantee<'_> {
        match self.kind {
            Kind::RolePolicy => Grantee::Role(&self.holder),
            Kind::GroupPolicy => Grantee::Group(&self.holder),
            Kind::ClientPolicy => Grantee::Client(&self.holder),
            _ => Grantee::Template,
        }
    }
}

impl Document {
    pub fn read(mut configuration: Map<String, Value>) -> Self {
        let mut document = Self::default();
        for (id, mut fields) in document.tables_in(&[Kind::Tenant.key()], configuration.remove(Kind::Tenant.key())) {
            for kind in Kind::IN_TENANT {
                let path = [Kind::Tenant.key(), &id, kind.key()];
                for (key, table) in document.tables_in(&path, fields.remove(kind.key())) {
                    if !kind.has_holder() {
                        document.tables.push((Name::new(kind, &id, "", &key), Fields(table)));
                        continue;
                    }
                    for (policy, table) in document.tables_in(&[&path[..], &[&key]].concat(), Some(table.into())) {
                        document.tables.push((Name::new(kind, &id, &key, &policy), Fields(table)));
                    }
                }
            }
            document.tables.push((Name::new(Kind::Tenant, "", "", &id), Fields(fields)));
        }
        for (id, fields) in document.tables_in(&[Kind::Api.key()], configuration.remove(Kind::Api.key())) {
            document.tables.push((Name::new(Kind::Api, "", "", &id), Fields(fields)));
        }
        for key in configuration.keys() {
            document.refuse(&[key], "the top level has only `tenants` and `apis`; the rest is under `tenants.ID`");
        }
        document.tables.sort_by(|(one, _), (other, _)| one.cmp(other));
        document
    }

    /// The members of the table at `path`, each of which must be a table too.
    fn tables_in(&mut self, path: &[&str], table: Option<Value>) -> Vec<(String, Map<String, Value>)> {
        let members = match table {
            Some(Value::Object(members)) => members,
            None => Map::new(),
            Some(_) => {
                self.refuse(path, &format!("it must have a table for each id, such as [{}.ID]", path.join(".")));
                Map::new()
            }
        };
        let tables = members.into_iter().filter_map(|(key, value)| {
            let Value::Object(table) = value else {
                self.refuse(
                    &[path, &[&key]].concat(),
                    &format!("it must be in a table such as [{}.ID]", path.join(".")),
                );
                return None;
            };
            Some((key, table))
        });
        tables.collect()
    }

    fn refuse(&mut self, path: &[&str], detail: &str) {
        self.mistakes.push(Mistake { path: path.iter().map(|key| (*key).to_owned()).collect(), detail: detail.into() });
    }
}

/// All that a configuration can declare, as the cluster has it.
pub(super) fn write(reader: &Reader<'_>) -> Result<Map<String, Value>, Error> {
    let mut document = Value::Object(Map::new());
    for name in existing(reader) {
        // A built-in client that nobody has changed goes without saying.
        let fields =
            declared(reader, &name)?.map(|it| it.fields).filter(|it| name.kind != Kind::Client || !it.is_empty());
        if let Some(fields) = fields {
            *name.path().iter().fold(&mut document, |table, key| &mut table[key]) = fields.into();
        }
    }
    if let Value::Object(document) = document { Ok(document) } else { Err(Error::WRONG_OUTCOME) }
}
