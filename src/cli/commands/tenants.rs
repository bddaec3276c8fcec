//! `quorate tenants`.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::process::ExitCode;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_service::tenancy::MAX_LOGO_BYTES;
use reqwest::Method;
use serde_json::{Value, json};

use super::Outcome;
use crate::cli::admin::{Connection, given};
use crate::cli::prompt::{self, Consent};
use crate::cli::report::Report;
use crate::cli::{console, table};
use crate::node::settings::value::Value as _;

const COLUMNS: &[&str] = &["id", "name", "state", "created_at"];
const FIELDS: &[&str] = &[
    "id",
    "name",
    "state",
    "client_id",
    "sign_in",
    "backend",
    "registration",
    "require_verified_email",
    "require_second_factor",
    "show_password_form",
    "logo",
    "color",
    "replay_ends_all_sessions",
    "permission_levels",
    "default_permission_level",
    "admin_role",
    "client_registration",
    "registration_audiences",
    "registration_scopes",
    "domains",
    "quotas",
    "created_at",
    "updated_at",
];

/// Manage tenants and their settings
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List every tenant
    List,
    /// Show a tenant and its settings
    Show { id: String },
    /// Show how much a tenant uses, beside its quotas
    Usage { id: String },
    /// Create a tenant
    Create {
        /// [default: generated]
        #[arg(required_unless_present = "name")]
        id: Option<String>,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Change the name and the settings that are given
    Change {
        id: String,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Revoke every token of a tenant, and refuse its clients and users
    Suspend { id: String },
    /// Let a suspended tenant back in. No token is revived
    Resume { id: String },
    /// Delete a tenant with its clients, users and providers
    Delete { id: String },
}

#[derive(clap::Args)]
struct Fields {
    /// For people
    #[arg(long)]
    name: Option<String>,
    /// How a person is checked
    #[arg(long, value_parser = ["password", "backend", "upstream"])]
    sign_in: Option<String>,
    /// Where the application's backend checks a sign-in. The --backend flags replace the backend as a whole
    #[arg(long, value_name = "URL")]
    backend_login_url: Option<String>,
    /// Where it takes a registration
    #[arg(long, value_name = "URL", requires = "backend_login_url")]
    backend_register_url: Option<String>,
    /// The file with the Bearer token that it expects
    #[arg(long, value_name = "PATH", requires = "backend_login_url")]
    backend_secret_file: Option<PathBuf>,
    /// Forget the backend
    #[arg(long, conflicts_with_all = ["backend_login_url", "backend_register_url", "backend_secret_file"])]
    no_backend: bool,
    /// Whether people can register themselves
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    registration: Option<bool>,
    /// Whether a user must have verified their address to sign in with a password
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    require_verified_email: Option<bool>,
    /// Whether everyone must sign in with a second factor, and set one up if they have none
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    require_second_factor: Option<bool>,
    /// Whether the sign-in page has the password form beside the providers
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    show_password_form: Option<bool>,
    /// A PNG, JPEG, GIF, WebP or SVG file of at most 64 KiB for its pages and mail, or '' for none
    #[arg(long, value_name = "PATH", value_parser = logo)]
    logo: Option<String>,
    /// The colour of its pages and mail, such as '#3548c9', or '' for the usual one
    #[arg(long)]
    color: Option<String>,
    /// Whether a replayed refresh token ends every session of its subject
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    replay_ends_all_sessions: Option<bool>,
    /// Repeat the flag for each row, in order. They replace the old table, and '' empties it
    #[arg(long, value_name = "GROUP=LEVEL", value_parser = permission_level)]
    permission_level: Option<Vec<Value>>,
    /// The level of a user whose groups match no row
    #[arg(long, value_name = "LEVEL")]
    default_permission_level: Option<String>,
    /// A role that makes an admin as `admin` does, or '' for none
    #[arg(long, value_name = "ROLE")]
    admin_role: Option<String>,
    /// Whether clients can register themselves: `token` takes one of a client with the permission `register`
    #[arg(long, value_parser = ["off", "token", "open"])]
    client_registration: Option<String>,
    /// The audiences that such a client may ask for: '' for none, or `default` for any of the tenant's that is a URL
    #[arg(long, value_name = "AUDIENCE", value_delimiter = ',')]
    registration_audience: Option<Vec<String>>,
    /// The scopes that it may ask for, beside those of OpenID Connect. They replace the old list, and '' empties it
    #[arg(long, value_name = "SCOPE", value_delimiter = ',')]
    registration_scope: Option<Vec<String>>,
    /// Those of its people's addresses, by which a shared client finds it. They replace the old list, and '' empties it
    #[arg(long, value_delimiter = ',')]
    domain: Option<Vec<String>>,
    /// sessions, clients, writes_per_second or audit_events_per_second, with a number or `default`
    #[arg(long, value_name = "NAME=NUMBER", value_delimiter = ',', value_parser = quota)]
    quota: Option<Vec<(String, Value)>>,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, report, consent, connection } = self;
        let admin = connection.admin()?;
        match action {
            Action::List => report.list(admin.list(&["tenants"]).await?, COLUMNS),
            Action::Show { id } => show(&report, &admin.get(&["tenants", &id]).await?),
            Action::Usage { id } => {
                report.record(&admin.get(&["tenants", &id, "usage"]).await?, &["sessions", "clients", "quotas"])
            }
            Action::Create { id, fields } => {
                let mut request = fields.into_json()?;
                request["id"] = json!(id);
                show(&report, &admin.send(Method::POST, &["tenants"], &given(request)).await?)
            }
            Action::Change { id, fields } => {
                let request = fields.into_json()?;
                if request == json!({}) {
                    return Err("nothing to change; `quorate tenants change --help` lists the settings".into());
                }
                show(&report, &admin.send(Method::PATCH, &["tenants", &id], &request).await?)
            }
            Action::Suspend { id } => {
                consent.ask(format_args!("Suspend tenant {id}, and revoke all of its tokens for good?"))?;
                show(&report, &admin.post(&["tenants", &id, "suspend"]).await?)
            }
            Action::Resume { id } => show(&report, &admin.post(&["tenants", &id, "resume"]).await?),
            Action::Delete { id } => {
                consent
                    .ask(format_args!("Delete tenant {id}, with all of its clients, users, providers and tokens?"))?;
                admin.delete(&["tenants", &id]).await?;
                report.sentence(format_args!("Deleted tenant {id}."), &json!({ "deleted": id }))
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

impl Fields {
    fn into_json(self) -> Result<Value, prompt::Error> {
        let secret = self.backend_secret_file.as_deref().map(prompt::secret_in).transpose()?;
        let backend = self.backend_login_url.map(|login_url| {
            given(json!({ "login_url": login_url, "register_url": self.backend_register_url, "secret": secret }))
        });
        let levels = self.permission_level.map(|rows| rows.into_iter().filter(Value::is_object).collect::<Value>());
        let mut settings = given(json!({
            "sign_in": self.sign_in,
            "backend": backend,
            "registration": self.registration,
            "require_verified_email": self.require_verified_email,
            "require_second_factor": self.require_second_factor,
            "show_password_form": self.show_password_form,
            "replay_ends_all_sessions": self.replay_ends_all_sessions,
            "permission_levels": levels,
            "default_permission_level": self.default_permission_level,
            "client_registration": self.client_registration,
            "registration_scopes": self.registration_scope.map(super::listed),
        }));
        if let Some(audiences) = self.registration_audience.map(super::listed) {
            settings["registration_audiences"] = json!((audiences != ["default"]).then_some(audiences));
        }
        if self.no_backend {
            settings["backend"] = Value::Null;
        }
        for (name, text) in [("admin_role", self.admin_role), ("logo", self.logo), ("color", self.color)] {
            text.into_iter().for_each(|text| settings[name] = json!(Some(text).filter(|text| !text.is_empty())));
        }
        Ok(given(json!({
            "name": self.name,
            "settings": (settings != json!({})).then_some(settings),
            "domains": self.domain.map(super::listed),
            "quotas": self.quota.map(Value::from_iter),
        })))
    }
}

/// The file as a `data:` URI. The node tells what kind of image it is, and refuses one that is too large.
fn logo(path: &str) -> io::Result<String> {
    if path.is_empty() {
        return Ok(String::new());
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_LOGO_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(format!("data:;base64,{}", STANDARD.encode(bytes)))
}

fn quota(text: &str) -> Result<(String, Value), String> {
    let (name, most) = super::pair(text, "sessions=1000")?;
    Ok((name.replace('-', "_"), if most == "default" { Value::Null } else { u32::parse(most)?.into() }))
}

/// Null for the empty text, which stands for no row.
fn permission_level(text: &str) -> Result<Value, &'static str> {
    // A group from a directory, such as `cn=admins`, may have the sign in it.
    match text.rsplit_once('=') {
        Some((group, level)) => Ok(json!({ "group": group.trim(), "level": level.trim() })),
        None if text.trim().is_empty() => Ok(Value::Null),
        None => Err("it must be like admins=admin"),
    }
}

/// For people, each setting gets a line of its own.
fn show(report: &Report, tenant: &Value) -> Result<(), console::Error> {
    let members = [tenant, &tenant["settings"]].into_iter().filter_map(Value::as_object).flatten();
    let mut flat: Value = members.map(|(name, value)| (name.clone(), value.clone())).collect();
    for row in flat.get_mut("permission_levels").and_then(Value::as_array_mut).into_iter().flatten() {
        let [group, level] = ["group", "level"].map(|member| row[member].as_str().unwrap_or_default());
        *row = format!("{group}={level}").into();
    }
    if let Some(Value::String(logo)) = flat.get_mut("logo") {
        *logo = logo.trim_start_matches("data:").split(';').next().unwrap_or_default().to_owned();
    }
    // An empty cell is the empty list, which means the opposite.
    if let Some(audiences) = flat.get_mut("registration_audiences").filter(|audiences| audiences.is_null()) {
        *audiences = "default".into();
    }
    report.either(&table::record(&flat, FIELDS), tenant)
}
