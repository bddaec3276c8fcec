//! `quorate sessions`.

use std::collections::BTreeSet;
use std::error::Error;
use std::process::ExitCode;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use super::Outcome;
use super::users::find;
use crate::cli::admin::{self, Admin, Call, Connection};
use crate::cli::prompt::Consent;
use crate::cli::report::Report;

const DEFAULT_TENANT: &str = "default";
const COLUMNS: &[&str] = &["session_id", "subject", "client_id", "kind", "created_at", "last_used_at", "expires_at"];
pub(super) const FIELDS: &[&str] = &[
    "session_id",
    "status",
    "tenant_id",
    "subject",
    "client_id",
    "kind",
    "audience",
    "scope",
    "device",
    "created_at",
    "last_used_at",
    "expires_at",
    "revoked_at",
    "revoked_by",
    "revoked_reason",
];

/// List and end a tenant's sessions, whichever client opened them
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    /// The tenant that the sessions belong to [default: default]
    #[arg(long, global = true)]
    tenant: Option<String>,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List someone's active sessions, oldest first
    #[command(group = clap::ArgGroup::new("whose").required(true))]
    List {
        /// As the sessions have it. A user's address also finds those under their id
        #[arg(long, group = "whose")]
        subject: Option<String>,
        /// A user's id, address or username, for their sessions under the id and under the address
        #[arg(long, group = "whose")]
        user: Option<String>,
    },
    /// Show a session, and why it ended if it has
    Show { id: String },
    /// End one session, a subject's, or all of the tenant's
    #[command(group = clap::ArgGroup::new("which").required(true))]
    Revoke {
        #[arg(group = "which")]
        id: Option<String>,
        /// Every session of this subject. A user's address also ends those under their id
        #[arg(long, group = "which")]
        subject: Option<String>,
        /// Every session of the tenant, which --tenant must name if there are several
        #[arg(long, group = "which")]
        all: bool,
    },
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant: named, report, consent, connection } = self;
        let (admin, tenant) = (connection.admin()?, named.as_deref().unwrap_or(DEFAULT_TENANT));
        match action {
            Action::List { subject, user } => {
                let subjects = match user {
                    Some(name) => subjects_of(&find::user(&admin, tenant, &name).await?, &name),
                    None => Vec::from_iter(subject),
                };
                report.list(list(&admin, tenant, subjects).await?, COLUMNS)
            }
            // Such a path would put the token in the logs of every proxy on the way.
            Action::Show { id } | Action::Revoke { id: Some(id), .. } if !is_id(&id) => {
                return Err("a session's id is 32 hexadecimal digits; `quorate token inspect` finds a token's, and \
                            `quorate sessions list` a subject's"
                    .into());
            }
            Action::Show { id } => report.record(&admin.get(&["tenants", tenant, "sessions", &id]).await?, FIELDS),
            Action::Revoke { id: Some(id), .. } => {
                consent.ask(format_args!("End session {id}, with all of its tokens?"))?;
                admin.delete(&["tenants", tenant, "sessions", &id]).await?;
                report.sentence(format_args!("Revoked session {id}."), &json!({ "revoked": id }))
            }
            Action::Revoke { subject: Some(subject), .. } => {
                consent.ask(format_args!("End every session of {subject} in tenant {tenant}?"))?;
                let count = revoke_subject(&admin, tenant, &subject).await?;
                report
                    .sentence(format_args!("Sessions of {subject} ended: {count}."), &json!({ "revoked_count": count }))
            }
            Action::Revoke { all: true, .. } => {
                if named.is_none() {
                    require_sole_tenant(&admin).await?;
                }
                consent.ask(format_args!("End every session of tenant {tenant}? Everyone must sign in again."))?;
                admin.post(&["tenants", tenant, "revoke-sessions"]).await?;
                let sentence =
                    format!("Ended every session of tenant {tenant}. Clients' own tokens and API keys stand.");
                report.sentence(sentence, &json!({ "revoked_all": tenant }))
            }
            Action::Revoke { .. } => return Err("give a session's id, --subject or --all".into()),
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

/// What a user's sessions can be under: the id, and the address as it is stored, as `name` spells it, and in lower case.
pub(super) fn subjects_of(user: &Value, name: &str) -> Vec<String> {
    let addresses = user["email"].as_str().into_iter().chain(name.contains('@').then_some(name));
    let spellings: BTreeSet<_> = addresses.flat_map(|address| [address.to_owned(), address.to_lowercase()]).collect();
    std::iter::once(find::id_of(user)).chain(spellings).collect()
}

/// Gives how many sessions were ended.
pub(super) async fn revoke_subject(admin: &Admin, tenant: &str, subject: &str) -> Result<u64, admin::Error> {
    let (path, query) = (["tenants", tenant, "sessions"], [("subject", subject.to_owned())]);
    let reply = admin.call(Call { query: &query, ..Call::new(Method::DELETE, &path) }).await?;
    reply["revoked_count"].as_u64().ok_or_else(|| admin.server().strange())
}

pub(super) fn is_id(text: &str) -> bool {
    text.len() == 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

async fn list(admin: &Admin, tenant: &str, subjects: Vec<String>) -> Result<Vec<Value>, admin::Error> {
    let (mut sessions, mut seen) = (Vec::new(), BTreeSet::new());
    for subject in subjects {
        let found = admin.search(&["tenants", tenant, "sessions"], &[("subject", subject)], usize::MAX).await?;
        sessions.extend(found.into_iter().filter(|session| seen.insert(session["session_id"].to_string())));
    }
    sessions.sort_by(|one, other| one["created_at"].as_str().cmp(&other["created_at"].as_str()));
    Ok(sessions)
}

/// Whoever forgets `--tenant` must not sign out another tenant than they meant.
async fn require_sole_tenant(admin: &Admin) -> Result<(), Box<dyn Error>> {
    match admin.search(&["tenants"], &[], 2).await {
        Ok(tenants) if tenants.len() == 1 => Ok(()),
        // A tenant's admin cannot list them.
        Err(error) if !matches!(&error, admin::Error::Refused { status, .. } if is_denial(*status)) => {
            Err(error.into())
        }
        _ => Err("--all needs --tenant, to say whose sessions are to end".into()),
    }
}

fn is_denial(status: StatusCode) -> bool {
    matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)
}
