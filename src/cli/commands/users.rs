//! `quorate users`.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use super::Outcome;
use crate::cli::admin::{Admin, Connection, given};
use crate::cli::console;
use crate::cli::progress::Progress;
use crate::cli::prompt::{Consent, Password};
use crate::cli::report::Report;
use crate::node::settings::value::Value as _;
use crate::text_file;

const COLUMNS: &[&str] = &["id", "email", "username", "roles", "locked"];
const FIELDS: &[&str] = &[
    "id",
    "tenant_id",
    "email",
    "email_verified",
    "username",
    "name",
    "roles",
    "groups",
    "attributes",
    "locked",
    "password",
    "otp",
    "created_at",
    "updated_at",
];
/// The most that the API takes at once.
const BATCH: usize = 1000;
/// About a million users. The whole file is held in memory.
const MAX_FILE_MIB: usize = 256;

/// Manage a tenant's users
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    /// The tenant that the users belong to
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
    /// List the users
    List {
        /// Only the one with this address
        #[arg(long)]
        email: Option<String>,
    },
    /// Show a user
    Show { id: String },
    /// Create a user
    Create(Box<NewUser>),
    /// Create the users in a file, with their ids and password hashes
    Import {
        /// JSON: an array of users, or {"users": [...]}
        file: PathBuf,
        /// Leave out this many from the start, to go on after a failure
        #[arg(long, value_name = "COUNT", default_value_t = 0)]
        skip: usize,
    },
    /// End a user's sessions, and refuse their sign-ins
    Lock { id: String },
    /// Let a locked user sign in again
    Unlock { id: String },
    /// Delete a user, and end their sessions
    Delete { id: String },
}

#[derive(clap::Args)]
struct NewUser {
    email: String,
    /// A whole number is kept as a number [default: a UUID]
    #[arg(long, value_parser = user_id)]
    id: Option<Value>,
    /// Another name to sign in with
    #[arg(long)]
    username: Option<String>,
    /// For people
    #[arg(long)]
    name: Option<String>,
    /// Take the address as verified
    #[arg(long)]
    email_verified: bool,
    /// `admin` lets the user manage the tenant
    #[arg(long, value_delimiter = ',')]
    role: Vec<String>,
    /// Repeat the flag for each
    #[arg(long)]
    group: Vec<String>,
    /// Repeat the flag for each. Its value is text
    #[arg(long, value_name = "NAME=VALUE", value_parser = attribute)]
    attribute: Option<Vec<(String, String)>>,
    #[command(flatten)]
    password: Password,
    /// For someone who signs in with a provider, or will set a password by mail
    #[arg(long, conflicts_with = "password_file")]
    no_password: bool,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant, report, consent, connection } = self;
        let admin = connection.admin()?;
        match action {
            Action::List { email } => {
                let filters = Vec::from_iter(email.map(|email| ("email", email)));
                let path = ["tenants", &tenant, "users"];
                report.list(Progress::during("listing", admin.search(&path, &filters, usize::MAX)).await?, COLUMNS)
            }
            Action::Show { id } => report.record(&admin.get(&["tenants", &tenant, "users", &id]).await?, FIELDS),
            Action::Create(user) => {
                let request = user.into_json()?;
                report.record(&admin.send(Method::POST, &["tenants", &tenant, "users"], &request).await?, FIELDS)
            }
            Action::Import { file, skip } => {
                let imported = import(&admin, &tenant, &read_users(&file)?, skip).await?;
                report.sentence(format_args!("Users imported: {imported}."), &json!({ "imported": imported }))
            }
            Action::Lock { id } => {
                report.record(&admin.post(&["tenants", &tenant, "users", &id, "lock"]).await?, FIELDS)
            }
            Action::Unlock { id } => {
                report.record(&admin.post(&["tenants", &tenant, "users", &id, "unlock"]).await?, FIELDS)
            }
            Action::Delete { id } => {
                consent.ask(format_args!("Delete user {id} of tenant {tenant}, and end all of their sessions?"))?;
                admin.delete(&["tenants", &tenant, "users", &id]).await?;
                report.sentence(format_args!("Deleted user {id}."), &json!({ "deleted": id }))
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

impl NewUser {
    fn into_json(self) -> Result<Value, Box<dyn Error>> {
        let password = (!self.no_password).then(|| self.password.fresh(&self.email)).transpose()?;
        Ok(given(json!({
            "email": self.email,
            "id": self.id,
            "username": self.username,
            "name": self.name,
            "email_verified": self.email_verified,
            "roles": super::listed(self.role),
            "groups": super::listed(self.group),
            "attributes": self.attribute.map(Value::from_iter),
            "password": password,
        })))
    }
}

fn attribute(text: &str) -> Result<(String, String), String> {
    super::pair(text, "department=finance").map(|(name, value)| (name.to_owned(), value.to_owned()))
}

/// `007` stays a string, since as a number it would be another id.
fn user_id(text: &str) -> Result<Value, String> {
    let number = text.parse::<u64>().ok().filter(|number| number.to_string() == text);
    number.map_or_else(|| String::parse(text).map(Value::from), |number| Ok(number.into()))
}

/// No error quotes the file, which holds password hashes.
fn read_users(path: &Path) -> Result<Vec<Value>, Box<dyn Error>> {
    let unreadable = |problem: String| format!("cannot read {}: {problem}", path.display());
    let json: Value = serde_json::from_str(&text_file::read_up_to(path, MAX_FILE_MIB)?)
        .map_err(|error| unreadable(format!("it is not JSON: {error}")))?;
    let list = match json {
        Value::Object(mut members) if members.len() == 1 => members.remove("users").unwrap_or_default(),
        other => other,
    };
    let Value::Array(users) = list else {
        return Err(unreadable(r#"it must be an array of users, or {"users": [...]}"#.to_owned()).into());
    };
    match users.iter().position(|user| !user.is_object()) {
        Some(at) => Err(unreadable(format!("user {} is not an object", at + 1)).into()),
        None => Ok(users),
    }
}

/// Each batch is all or none, so a failure says where to go on from.
async fn import(admin: &Admin, tenant: &str, users: &[Value], skip: usize) -> Result<usize, String> {
    let total = users.len();
    let rest = users.get(skip..).filter(|rest| !rest.is_empty());
    let rest = rest.ok_or_else(|| format!("nothing to import: the file has {total} users, and --skip is {skip}"))?;
    let mut done = skip;
    for batch in rest.chunks(BATCH) {
        let (path, request) = (["tenants", tenant, "users", "import"], json!({ "users": batch }));
        if let Err(error) = Progress::during("importing", admin.send(Method::POST, &path, &request)).await {
            let resume =
                if done > 0 { format!("; to go on from this batch, pass --skip {done}") } else { String::new() };
            return Err(format!("in the batch of users {} to {}: {error}{resume}", done + 1, done + batch.len()));
        }
        done += batch.len();
        if rest.len() > BATCH {
            console::show(&format!("imported {done} of {total}\n"));
        }
    }
    Ok(rest.len())
}
