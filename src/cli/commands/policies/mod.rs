//! `quorate policies`.

mod fields;

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use self::fields::{Change, Edits, Fields};
use super::users::find;
use super::{Outcome, listed};
use crate::cli::admin::{self, Admin, Connection};
use crate::cli::progress::Progress;
use crate::cli::prompt::Consent;
use crate::cli::report::Report;
use crate::cli::{console, table};
use crate::text_file;

const COLUMNS: &[&str] = &["policy_id", "holder", "resource", "actions", "template", "conditions"];
/// Each kind of holder, and the route that lists the policies of them all.
const KINDS: [(&str, &str); 5] = [
    ("template", "policies"),
    ("role", "role-policies"),
    ("group", "group-policies"),
    ("client", "client-policies"),
    ("user", "user-policies"),
];

/// Manage what a tenant's users, roles, groups and clients may do, and its templates
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    /// The tenant that the policies belong to
    #[arg(long, global = true, default_value = "default")]
    tenant: String,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List every policy and template, or one holder's
    #[command(mut_group("Holder", |group| group.required(false)))]
    List {
        #[command(flatten)]
        holder: Holder,
        /// Those of every holder of one kind
        #[arg(long, value_parser = KINDS.map(|(kind, _)| kind), conflicts_with = "Holder")]
        kind: Option<String>,
    },
    /// Show a policy
    Show(Policy),
    /// Create a policy, unless its holder has one of that id
    Create(Whole),
    /// Create a policy, or replace it as a whole
    Set(Whole),
    /// Change the fields that are given. A user who followed a template gets a copy of their own
    Change {
        #[command(flatten)]
        policy: Policy,
        #[command(flatten)]
        fields: Box<Fields>,
        #[command(flatten)]
        edits: Edits,
    },
    /// Delete a policy. A template is taken from its users too
    Delete(Policy),
    /// Have up to 1,000 users follow a template, or with --resource and --action give each a policy. All or none
    #[command(group = clap::ArgGroup::new("whom").required(true).multiple(true))]
    Assign {
        id: String,
        /// Their ids, addresses or usernames
        #[arg(long, value_delimiter = ',', group = "whom")]
        user: Vec<String>,
        /// A file with one of those on each line
        #[arg(long, value_name = "PATH", group = "whom")]
        users_file: Option<PathBuf>,
        #[command(flatten)]
        fields: Box<Fields>,
    },
}

#[derive(clap::Args)]
struct Policy {
    /// The policy's id, which is its holder's own
    id: String,
    #[command(flatten)]
    holder: Holder,
}

#[derive(clap::Args)]
#[command(mut_arg("resource", |flag| flag.required(true)), mut_arg("action", |flag| flag.required(true)))]
struct Whole {
    #[command(flatten)]
    policy: Policy,
    #[command(flatten)]
    fields: Box<Fields>,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Holder {
    /// A user's: by id, address or username
    #[arg(long)]
    user: Option<String>,
    /// That of everyone with this role
    #[arg(long)]
    role: Option<String>,
    /// That of everyone in this group
    #[arg(long)]
    group: Option<String>,
    /// That of a client's own tokens
    #[arg(long)]
    client: Option<String>,
    /// A template, which grants nothing until it is assigned
    #[arg(long)]
    template: bool,
}

/// Where one holder's policies are.
struct Place {
    tenant: String,
    /// The segment for its kind, and its name. Templates have none.
    holder: Option<(&'static str, String)>,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant, report, consent, connection } = self;
        let admin = connection.admin()?;
        let locate = async |Policy { id, holder }| holder.place(&admin, &tenant).await.map(|place| (place, id));
        match action {
            Action::List { holder, kind } => {
                let policies = Progress::during("listing", list(&admin, &tenant, holder, kind)).await?;
                report.either(&table::rows(&Vec::from_iter(policies.iter().map(readable)), COLUMNS), &policies.into())
            }
            Action::Show(policy) => {
                let (place, id) = locate(policy).await?;
                show(&report, &admin.get(&place.of(&id)).await?)
            }
            Action::Create(Whole { policy, fields }) => {
                let (place, id) = locate(policy).await?;
                show(&report, &create(&admin, &place, &id, fields.to_json()).await?)
            }
            Action::Set(Whole { policy, fields }) => {
                let (place, id) = locate(policy).await?;
                show(&report, &admin.send(Method::PUT, &place.of(&id), &fields.to_json()).await?)
            }
            Action::Change { policy, fields, edits } => {
                let (change, (place, id)) = (Change::new(*fields, edits)?, locate(policy).await?);
                let edit = |old: &Value| match old {
                    Value::Null => Err(format!("there is no {}", place.describe(&id)).into()),
                    old => Ok::<_, Box<dyn Error>>(change.apply(old)),
                };
                show(&report, &admin.edit(Method::PUT, &place.of(&id), edit).await?)
            }
            Action::Delete(policy) => {
                let (place, id) = locate(policy).await?;
                let more = if place.holder.is_none() { ", and take it from its users" } else { "" };
                consent.ask(format_args!("Delete {}{more}?", place.describe(&id)))?;
                admin.delete(&place.of(&id)).await?;
                report.sentence(format_args!("Deleted {}.", place.describe(&id)), &json!({ "deleted": id }))
            }
            Action::Assign { id, mut user, users_file, fields } => {
                if let Some(path) = users_file {
                    user.extend(text_file::read(&path)?.lines().map(str::to_owned));
                }
                let users = Progress::during("finding users", find::all(&admin, &tenant, &listed(user))).await?;
                let reply = assign(&admin, &tenant, &id, fields.to_json(), &users, &consent).await?;
                report.sentence(format_args!("Users who were given {id}: {}.", reply["assigned_count"]), &reply)
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

impl Holder {
    async fn place(self, admin: &Admin, tenant: &str) -> Result<Place, admin::Error> {
        let user = match self.user {
            Some(name) => Some(find::user_id(admin, tenant, &name).await?),
            None => None,
        };
        let holders = [("users", user), ("roles", self.role), ("groups", self.group), ("clients", self.client)];
        let holder = holders.into_iter().find_map(|(kind, name)| Some((kind, name?)));
        Ok(Place { tenant: tenant.to_owned(), holder })
    }
}

impl Place {
    fn all(&self) -> Vec<&str> {
        let holder = self.holder.iter().flat_map(|(kind, name)| [*kind, name]);
        ["tenants", &self.tenant].into_iter().chain(holder).chain(["policies"]).collect()
    }

    fn of<'a>(&'a self, id: &'a str) -> Vec<&'a str> {
        [self.all(), vec![id]].concat()
    }

    fn describe(&self, id: &str) -> String {
        match &self.holder {
            Some((kinds, name)) => format!("policy {id} of {} {name}", kinds.trim_end_matches('s')),
            None => format!("template {id}"),
        }
    }
}

async fn list(admin: &Admin, tenant: &str, holder: Holder, kind: Option<String>) -> Result<Vec<Value>, admin::Error> {
    let (only_templates, place) = (holder.template, holder.place(admin, tenant).await?);
    if only_templates || place.holder.is_some() {
        return admin.list(&place.all()).await;
    }
    let mut policies = Vec::new();
    for (_, route) in KINDS.iter().filter(|(own, _)| kind.as_ref().is_none_or(|kind| kind == own)) {
        policies.extend(admin.list(&["tenants", tenant, route]).await?);
    }
    Ok(policies)
}

async fn create(admin: &Admin, place: &Place, id: &str, mut fields: Value) -> Result<Value, Box<dyn Error>> {
    if matches!(place.holder, None | Some(("users", _))) {
        fields["policy_id"] = id.into();
        return Ok(admin.send(Method::POST, &place.all(), &fields).await?);
    }
    // The others have no route that only creates.
    let first = |old: &Value| match old {
        Value::Null => Ok(fields.clone()),
        _ => Err(format!("{} exists already; `quorate policies set` replaces it", place.describe(id)).into()),
    };
    admin.edit(Method::PUT, &place.of(id), first).await
}

/// Asks first if any of the users has another policy of that id.
async fn assign(
    admin: &Admin,
    tenant: &str,
    id: &str,
    mut request: Value,
    users: &[Value],
    consent: &Consent,
) -> Result<Value, Box<dyn Error>> {
    const MOST_NAMED: usize = 10;
    let path = ["tenants", tenant, "policies", "bulk-assign"];
    (request["policy_id"], request["user_ids"]) = (id.into(), users.iter().map(find::id_of).collect());
    let mut trial = request.clone();
    trial["dry_run"] = true.into();
    let replaced = match admin.send(Method::POST, &path, &trial).await {
        Ok(reply) => reply["replaces"].as_array().cloned().unwrap_or_default(),
        // A node of release 1 has no dry run. Any other mistake is refused again below.
        Err(error) if error.is(StatusCode::BAD_REQUEST) => Vec::new(),
        Err(error) => return Err(error.into()),
    };
    if !replaced.is_empty() {
        let losers = replaced.iter().filter_map(|id| users.iter().find(|user| user["id"] == *id)).take(MOST_NAMED);
        let names = Vec::from_iter(losers.map(|user| user["email"].as_str().map_or(find::id_of(user), str::to_owned)));
        let more = replaced.len() - names.len();
        let more = if more > 0 { format!(" and {more} more") } else { String::new() };
        consent.ask(format_args!("Replace the policy {id} of {}{more}?", names.join(", ")))?;
    }
    Ok(admin.send(Method::POST, &path, &request).await?)
}

fn show(report: &Report, policy: &Value) -> Result<(), console::Error> {
    report.either(&table::record(&readable(policy), &[COLUMNS, &["created_at", "updated_at"]].concat()), policy)
}

/// With one cell for the holder.
fn readable(policy: &Value) -> Value {
    let kinds = [("user", "user_id"), ("role", "role"), ("group", "group"), ("client", "client_id")];
    let holder = kinds.into_iter().find(|(_, field)| !policy[field].is_null());
    let mut shown = policy.as_object().cloned().unwrap_or_default();
    shown.insert("holder".into(), json!(holder.map(|(kind, field)| format!("{kind}:{}", table::cell(&policy[field])))));
    if policy["conditions"] == json!({}) {
        shown.insert("conditions".into(), Value::Null);
    }
    shown.into()
}
