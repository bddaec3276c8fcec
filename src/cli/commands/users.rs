//! `quorate users`.

use std::error::Error;
use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use super::Outcome;
use crate::cli::admin::{Connection, given};
use crate::cli::progress::Progress;
use crate::cli::prompt::{Consent, Password};
use crate::cli::report::Report;
use crate::node::settings::value::Value as _;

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
    Import(super::import::users::Arguments),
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
            Action::Import(import) => return import.run(&admin, &tenant, &report).await.map(|()| ExitCode::SUCCESS),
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
