//! `quorate providers`.

mod fields;

use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use self::fields::Fields;
use super::Outcome;
use super::edits::set_given;
use super::users::find;
use crate::cli::admin::{Connection, given};
use crate::cli::progress::Progress;
use crate::cli::prompt::Consent;
use crate::cli::report::Report;
use crate::cli::{console, table};

const PRESETS: [&str; 8] = ["apple", "cognito", "entra", "github", "gitlab", "google", "keycloak", "okta"];
const COLUMNS: &[&str] = &["id", "enabled", "preset", "issuer_url", "client_id", "name"];
/// What is to be registered at the provider comes next. The rest follow in the order of their names.
const FIRST_FIELDS: &[&str] =
    &["id", "name", "enabled", "preset", "issuer_url", "client_id", "redirect_uri", "post_logout_redirect_uri"];
const LINK: &[&str] = &["subject", "user_id", "email", "created_at", "groups_omitted", "groups"];

/// Manage the identity providers through which a tenant's people sign in
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    /// The tenant that the providers belong to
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
    /// List the providers
    List,
    /// Show a provider, without its secrets
    Show { id: String },
    /// Trust a provider, and show the URIs to register there
    Create {
        /// [default: the preset's name, else generated]
        id: Option<String>,
        /// Fill in what a well-known provider needs. Any other flag takes the place of its own
        #[arg(long, value_parser = PRESETS, required_unless_present = "issuer_url")]
        preset: Option<String>,
        /// Let nobody sign in through it yet
        #[arg(long)]
        disabled: bool,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Change the fields that are given. A list replaces the old one, and '' empties a list or clears a field
    Change {
        id: String,
        /// Let the issuer, or the claim that is the subject, change: its subjects are the same, so its links hold
        #[arg(long)]
        same_subjects: bool,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Let people sign in through a provider again
    Enable { id: String },
    /// Let nobody sign in through a provider. Its links, and sessions that are open, stay
    Disable { id: String },
    /// Delete a provider and its links. Its users and their sessions stay
    Delete { id: String },
    /// List which of a provider's subjects is which user
    Links { id: String },
    /// Let one of a provider's subjects sign in as a user
    Link {
        id: String,
        /// The provider's `sub`
        #[arg(allow_hyphen_values = true)]
        subject: String,
        /// An id, an address or a username
        #[arg(long)]
        user: String,
    },
    /// Remove a subject's link. The user and their sessions stay
    Unlink {
        id: String,
        #[arg(allow_hyphen_values = true)]
        subject: String,
    },
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant, report, consent, connection } = self;
        let (admin, all) = (connection.admin()?, ["tenants", &tenant, "providers"]);
        let change = async |id: &str, change: Value| {
            admin.send(Method::PATCH, &["tenants", &tenant, "providers", id], &change).await
        };
        match action {
            Action::List => report.list(admin.list(&all).await?, COLUMNS),
            Action::Show { id } => show(&report, &admin.get(&["tenants", &tenant, "providers", &id]).await?),
            Action::Create { id, preset, disabled, fields } => {
                let (mut request, preset) = (fields.into_json()?, preset.map(Value::from));
                let (id, enabled) = (id.map(Value::from).or(preset.clone()), disabled.then_some(false.into()));
                set_given(&mut request, [("id", id), ("preset", preset), ("enabled", enabled)]);
                show(&report, &admin.send(Method::POST, &all, &request).await?)
            }
            Action::Change { id, same_subjects, fields } => {
                let mut request = fields.into_json()?;
                if request == json!({}) {
                    return Err("nothing to change; `quorate providers change --help` lists the fields".into());
                }
                if same_subjects {
                    request["same_subjects"] = true.into();
                }
                show(&report, &change(&id, request).await?)
            }
            Action::Enable { id } => {
                let provider = change(&id, json!({ "enabled": true })).await?;
                report.sentence(format_args!("Enabled provider {id}."), &provider)
            }
            Action::Disable { id } => {
                consent.ask(format_args!("Disable provider {id}? Nobody can then sign in through it."))?;
                let provider = change(&id, json!({ "enabled": false })).await?;
                report.sentence(format_args!("Disabled provider {id}. Sessions that are open stay."), &provider)
            }
            Action::Delete { id } => {
                consent.ask(format_args!("Delete provider {id} of tenant {tenant}, and all of its links?"))?;
                admin.delete(&["tenants", &tenant, "providers", &id]).await?;
                report.sentence(format_args!("Deleted provider {id}."), &json!({ "deleted": id }))
            }
            Action::Links { id } => {
                let path = ["tenants", &tenant, "providers", &id, "links"];
                report.list(Progress::during("listing", admin.list(&path)).await?, LINK)
            }
            Action::Link { id, subject, user } => {
                let request = json!({ "subject": subject, "user_id": find::user_id(&admin, &tenant, &user).await? });
                let path = ["tenants", &tenant, "providers", &id, "links"];
                report.record(&admin.send(Method::POST, &path, &request).await?, LINK)
            }
            Action::Unlink { id, subject } => {
                consent.ask(format_args!("Remove the link of {subject} at provider {id}?"))?;
                admin.delete(&["tenants", &tenant, "providers", &id, "links", &subject]).await?;
                report.sentence(format_args!("Removed the link of {subject}."), &json!({ "unlinked": subject }))
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

/// It has some fifty fields, so people see only those that are set.
fn show(report: &Report, provider: &Value) -> Result<(), console::Error> {
    let members = provider.as_object().into_iter().flatten().map(|(name, value)| (name.clone(), given(value.clone())));
    let is_set = |value: &Value| ![Value::Null, json!([]), json!({})].contains(value);
    let shown: serde_json::Map<_, _> = members.filter(|(name, value)| name != "etag" && is_set(value)).collect();
    let rest = shown.keys().map(String::as_str).filter(|name| !FIRST_FIELDS.contains(name));
    let fields: Vec<_> = FIRST_FIELDS.iter().copied().chain(rest).collect();
    report.either(&table::record(&shown.clone().into(), &fields), provider)
}
