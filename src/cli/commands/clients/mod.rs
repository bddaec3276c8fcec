//! `quorate clients`.

mod assertions;
mod fields;
mod files;
mod show;

use std::path::PathBuf;
use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use self::fields::Fields;
use super::Outcome;
use super::apis::confirm_narrowing;
use crate::cli::admin::{Connection, given};
use crate::cli::console;
use crate::cli::prompt::{self, Consent};
use crate::cli::report::Report;

const BY_ASSERTION: &str = "private_key_jwt";
const SHOWN_ONCE: &str = "the secret is shown only this once";

/// Manage a tenant's clients
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    /// The tenant that the clients belong to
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
    /// List the clients
    List,
    /// Show a client
    Show { id: String },
    /// Register a client, and show its secret once, if it gets one
    Create {
        /// [default: generated]
        #[arg(required_unless_present = "name")]
        id: Option<String>,
        /// The file with the secret of a client that moves from another server [default: generated]
        #[arg(long, value_name = "PATH")]
        client_secret_file: Option<PathBuf>,
        /// A browser or native app, which has no secret and must use PKCE. This cannot be changed
        #[arg(long, conflicts_with = "client_secret_file")]
        public: bool,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Change the fields that are given. A list replaces the old one, and '' empties it
    Change {
        id: String,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Delete a client, and end its tokens
    Delete { id: String },
    /// Replace a client's secret at once, and show the new one
    Secret { id: String },
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant, report, consent, connection } = self;
        let admin = connection.admin()?;
        match action {
            Action::List => show::list(&report, admin.list(&["tenants", &tenant, "clients"]).await?),
            Action::Show { id } => show::record(&report, &admin.get(&["tenants", &tenant, "clients", &id]).await?),
            Action::Create { id, client_secret_file, public, mut fields } => {
                fields.name = fields.name.or(id.clone());
                let public = public || fields.token_endpoint_auth_method.as_deref() == Some("none");
                let grant = if public { "authorization_code" } else { "client_credentials" };
                fields.grant_type.get_or_insert_with(|| vec![grant.to_owned()]);
                let mut request = fields.into_json()?;
                request["client_id"] = json!(id);
                request["public"] = json!(public.then_some(true));
                request["client_secret"] = json!(client_secret_file.as_deref().map(prompt::secret_in).transpose()?);
                let client = admin.send(Method::POST, &["tenants", &tenant, "clients"], &given(request)).await?;
                if client["client_secret"].is_string() {
                    console::complain("note", SHOWN_ONCE);
                }
                show::record(&report, &client)
            }
            Action::Change { id, fields } => {
                let (path, mut request) = (["tenants", &tenant, "clients", &id], fields.into_json()?);
                if request == json!({}) {
                    return Err("nothing to change; `quorate clients change --help` lists the fields".into());
                }
                let old = admin.get(&path).await?;
                if let Some(tenants) = request.get("tenants") {
                    confirm_narrowing(&consent, &format!("client {id}"), &old["tenants"], tenants)?;
                }
                if request["token_endpoint_auth_method"] == BY_ASSERTION
                    && let Some(way) = show::ways(&old).into_iter().find(|way| ["secret", "certificate"].contains(way))
                {
                    consent
                        .ask(format_args!("Let client {id} use only assertions? Its {way} stops working at once."))?;
                }
                // The API replaces a profile as a whole, and one flag must not undo the other.
                if let Some(profile) = request.get_mut("token_profile").and_then(Value::as_object_mut) {
                    for (member, value) in old["token_profile"].as_object().into_iter().flatten() {
                        profile.entry(member).or_insert_with(|| value.clone());
                    }
                }
                let client = admin.send(Method::PATCH, &path, &request).await?;
                remark_on_secret(&old, &client);
                show::record(&report, &client)
            }
            Action::Delete { id } => {
                consent.ask(format_args!("Delete client {id}, and end all of its tokens?"))?;
                admin.delete(&["tenants", &tenant, "clients", &id]).await?;
                report.sentence(format_args!("Deleted client {id}."), &json!({ "deleted": id }))
            }
            Action::Secret { id } => {
                consent.ask(format_args!("Replace the secret of client {id}? The old one stops working at once."))?;
                let client = admin.post(&["tenants", &tenant, "clients", &id, "secret"]).await?;
                console::complain("note", SHOWN_ONCE);
                report.record(&client, &["client_id", "client_secret"])
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

/// A change of keys or workloads neither ends a secret nor makes one.
fn remark_on_secret(old: &Value, new: &Value) {
    let (before, after) = (show::ways(old), show::ways(new));
    if old["token_endpoint_auth_method"] == BY_ASSERTION && after == ["secret"] {
        console::complain("warning", "it cannot authenticate until it has keys, a workload or a new secret");
    } else if before == ["secret"] && matches!(after[..], ["secret", _, ..]) {
        console::complain(
            "note",
            "any secret that it has still works; --token-endpoint-auth-method private_key_jwt ends it",
        );
    }
}
