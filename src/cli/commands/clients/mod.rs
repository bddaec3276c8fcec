//! `quorate clients`.

mod assertions;
mod fields;
mod files;
mod parts;
mod secret;
mod show;

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use self::fields::Fields;
use super::apis::confirm_narrowing;
use super::{Outcome, SHOWN_ONCE};
use crate::cli::admin::{self, Admin, Connection, given};
use crate::cli::console;
use crate::cli::prompt::{self, Consent};
use crate::cli::report::Report;

const BY_ASSERTION: &str = "private_key_jwt";
const CERTIFICATE_NAMES: [&str; 3] =
    ["tls_client_auth_subject_dn", "tls_client_auth_san_dns", "tls_client_auth_san_uri"];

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
        /// Refuse it until it is enabled
        #[arg(long)]
        disabled: bool,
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
    /// End every token, session and API key that a client has so far. It can get new ones
    Revoke { id: String },
    /// End all of those, and refuse the client until it is enabled
    Disable { id: String },
    /// Let a disabled client back in. No token is revived
    Enable { id: String },
    /// Replace a client's secret, at once or with an overlap. Its tokens stay
    Secret(secret::Replacement),
    /// End the overlap now, so that only a client's latest secret works
    EndPreviousSecret { id: String },
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant, report, consent, connection } = self;
        let admin = connection.admin()?;
        let enable = async |id: &str, enabled: bool| {
            admin.send(Method::PATCH, &["tenants", &tenant, "clients", id], &json!({ "enabled": enabled })).await
        };
        match action {
            Action::List => show::list(&report, admin.list(&["tenants", &tenant, "clients"]).await?),
            Action::Show { id } => show::record(&report, &admin.get(&["tenants", &tenant, "clients", &id]).await?),
            Action::Create { id, client_secret_file, public, disabled, mut fields } => {
                fields.name = fields.name.or(id.clone());
                let public = public || fields.token_endpoint_auth_method.as_deref() == Some("none");
                let grant = if public { "authorization_code" } else { "client_credentials" };
                fields.grant_type.get_or_insert_with(|| vec![grant.to_owned()]);
                let mut request = parts::complete(fields.into_json()?, &Value::Null);
                request["enabled"] = json!(disabled.then_some(false));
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
                show::record(&report, &change(&admin, &tenant, &id, fields.into_json()?, &consent).await?)
            }
            Action::Delete { id } => {
                consent.ask(format_args!("Delete client {id}, and end all of its tokens?"))?;
                admin.delete(&["tenants", &tenant, "clients", &id]).await?;
                report.sentence(format_args!("Deleted client {id}."), &json!({ "deleted": id }))
            }
            Action::Revoke { id } => {
                consent.ask(format_args!("End every token, session and API key that client {id} has so far?"))?;
                let client = admin.post(&["tenants", &tenant, "clients", &id, "revoke"]).await?;
                let sentence = format!("Ended the tokens, sessions and API keys of client {id}. It can get new ones.");
                report.sentence(sentence, &client)
            }
            Action::Disable { id } => {
                consent
                    .ask(format_args!("Disable client {id}, and end its tokens, sessions and API keys for good?"))?;
                let sentence = format!("Disabled client {id}, and ended its tokens, sessions and API keys.");
                report.sentence(sentence, &enable(&id, false).await?)
            }
            Action::Enable { id } => report.sentence(format!("Enabled client {id}."), &enable(&id, true).await?),
            Action::Secret(replacement) => {
                return replacement.run(&admin, &tenant, &consent, &report).await.map(|()| ExitCode::SUCCESS);
            }
            Action::EndPreviousSecret { id } => {
                let client = secret::end_previous(&admin, &tenant, &id, &consent).await?;
                report.sentence(format_args!("Only the latest secret of client {id} works now."), &client)
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

async fn change(
    admin: &Admin,
    tenant: &str,
    id: &str,
    request: Value,
    consent: &Consent,
) -> Result<Value, Box<dyn Error>> {
    if request == json!({}) {
        return Err("nothing to change; `quorate clients change --help` lists the fields".into());
    }
    let by_assertion = request["token_endpoint_auth_method"] == BY_ASSERTION;
    let by_certificate = CERTIFICATE_NAMES.iter().any(|field| request[field].is_string());
    let (path, mut before) = (["tenants", tenant, "clients", id], Value::Null);
    let mut complete = |old: &Value| {
        if let Some(tenants) = request.get("tenants") {
            confirm_narrowing(consent, &format!("client {id}"), &old["tenants"], tenants)?;
        }
        match show::ways(old).first() {
            Some(way @ (&"secret" | &"certificate")) if by_assertion => {
                consent.ask(format_args!("Let client {id} use only assertions? Its {way} stops working at once."))?;
            }
            Some(&"secret") if by_certificate => {
                consent.ask(format_args!("Let client {id} use a certificate? Its secret stops working at once."))?;
            }
            _ => {}
        }
        before = old.clone();
        Ok::<_, admin::Error>(parts::complete(request.clone(), old))
    };
    let rests_on_old = by_assertion || by_certificate || request.get("tenants").is_some() || parts::are_in(&request);
    let client = match rests_on_old {
        true => admin.edit(Method::PATCH, &path, complete).await?,
        false => admin.send(Method::PATCH, &path, &complete(&admin.get(&path).await?)?).await?,
    };
    remark_on_secret(&before, &client);
    Ok(client)
}

/// A change of keys or workloads neither ends a secret nor makes one.
fn remark_on_secret(old: &Value, new: &Value) {
    let (before, after) = (show::ways(old), show::ways(new));
    if new["token_endpoint_auth_method"] == BY_ASSERTION && after.is_empty() {
        console::complain("warning", "it cannot authenticate until it has keys, a workload or a new secret");
    } else if before == ["secret"] && matches!(after[..], ["secret", _, ..]) {
        console::complain(
            "note",
            "any secret that it has still works; --token-endpoint-auth-method private_key_jwt ends it",
        );
    }
}
