//! `quorate operators`.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use quorate_service::ops::Recovery;
use reqwest::Method;
use serde_json::json;

use super::{Outcome, operator_sessions};
use crate::cli::admin::{Admin, Connection, given};
use crate::cli::prompt::{self, Consent, Password};
use crate::cli::report::Report;
use crate::node::settings::SecretSource;

const FIELDS: &[&str] = &["username", "role", "state", "created_at", "last_login_at"];

/// Manage the people who run the cluster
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
    /// List every operator
    List,
    /// Show an operator
    Show { username: String },
    /// Create a `staff` operator
    Create {
        username: String,
        #[command(flatten)]
        password: Password,
    },
    /// Delete a `staff` operator. The name stays taken
    Delete { username: String },
    /// End an operator's sessions, and refuse their logins and API tokens
    Lock { username: String },
    /// Let a locked operator back in
    Unlock { username: String },
    /// Make an operator `super`, for good
    Promote { username: String },
    /// Set an operator's password, which ends their sessions
    Password {
        username: String,
        #[command(flatten)]
        password: Password,
        /// The file with the present password, to change one's own [default: a prompt]
        #[arg(long, value_name = "PATH")]
        current_password_file: Option<PathBuf>,
    },
    /// List operators' sessions, and end them one by one
    #[command(subcommand)]
    Sessions(operator_sessions::Action),
    /// Get back in with the cluster secret, which is not sent: set an operator's password, and make them an unlocked `super`
    Recover {
        /// Created if there is none of this name
        #[arg(default_value = "admin")]
        username: String,
        #[command(flatten)]
        secret: SecretSource,
        #[command(flatten)]
        password: Password,
    },
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, report, consent, connection } = self;
        let admin = || connection.admin();
        match action {
            Action::List => report.list(admin()?.list(&["admin", "operators"]).await?, FIELDS),
            Action::Show { username } => {
                report.record(&admin()?.get(&["admin", "operators", &username]).await?, FIELDS)
            }
            Action::Create { username, password } => {
                let admin = admin()?;
                let request = json!({ "username": username, "password": password.fresh(&username)? });
                report.record(&admin.send(Method::POST, &["admin", "operators"], &request).await?, FIELDS)
            }
            Action::Delete { username } => {
                let admin = admin()?;
                consent.ask(format_args!("Delete operator {username}? The name can never be used again."))?;
                admin.delete(&["admin", "operators", &username]).await?;
                report.sentence(format_args!("Deleted operator {username}."), &json!({ "deleted": username }))
            }
            Action::Lock { username } => {
                report.record(&admin()?.post(&["admin", "operators", &username, "lock"]).await?, FIELDS)
            }
            Action::Unlock { username } => {
                report.record(&admin()?.post(&["admin", "operators", &username, "unlock"]).await?, FIELDS)
            }
            Action::Promote { username } => {
                let admin = admin()?;
                consent.ask(format_args!("Make {username} `super`? A `super` cannot be demoted or deleted."))?;
                report.record(&admin.post(&["admin", "operators", &username, "promote"]).await?, FIELDS)
            }
            Action::Password { username, password, current_password_file } => {
                set_password(&admin()?, &username, &password, current_password_file.as_deref()).await?;
                let sentence = format!("Set the password of {username}, who must log in again.");
                report.sentence(sentence, &json!({ "password_set": username }))
            }
            Action::Sessions(action) => {
                return action.run(&admin()?, &report, &consent).await.map(|()| ExitCode::SUCCESS);
            }
            Action::Recover { username, secret, password } => {
                let (server, secret) = (connection.server()?, secret.read()?);
                consent.ask(format_args!("Replace the password of {username}, and make them `super`?"))?;
                let recovery = Recovery::new(&secret, username.clone(), password.fresh(&username)?);
                server.post(&["admin", "recover"], &serde_json::to_value(recovery)?, None).await?;
                let sentence = format!("{username} is `super`, and can log in with the new password.");
                report.sentence(sentence, &json!({ "recovered": username }))
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

async fn set_password(
    admin: &Admin,
    username: &str,
    password: &Password,
    current_file: Option<&Path>,
) -> Result<(), Box<dyn Error>> {
    let own_session = admin.saved_session().filter(|session| session.username().is_ok_and(|own| own == username));
    let current = match (current_file, own_session) {
        (Some(path), _) => Some(prompt::secret_in(path)?),
        (None, Some(_)) => Some(prompt::hidden("Current password", "--current-password-file")?),
        (None, None) => None,
    };
    let request = given(json!({ "password": password.fresh(username)?, "current_password": current }));
    admin.send(Method::POST, &["admin", "operators", username, "password"], &request).await?;
    if let Some(session) = own_session {
        session.forget().await?;
    }
    Ok(())
}
