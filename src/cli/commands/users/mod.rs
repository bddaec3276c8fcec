//! `quorate users`.

mod fields;
pub(super) mod find;

use std::error::Error;
use std::process::ExitCode;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use self::fields::{NewUser, UserChange};
use super::{Outcome, sessions};
use crate::cli::admin::{Admin, Connection};
use crate::cli::console;
use crate::cli::progress::Progress;
use crate::cli::prompt::{Consent, Password};
use crate::cli::report::Report;

const COLUMNS: &[&str] = &["id", "email", "username", "roles", "locked"];
const FIELDS: &[&str] = &[
    "id",
    "tenant_id",
    "email",
    "email_verified",
    "email_unproven",
    "username",
    "name",
    "roles",
    "groups",
    "attributes",
    "locked",
    "password",
    "otp",
    "passkeys",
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
    /// List or search the users
    List {
        /// Only the one with this address
        #[arg(long)]
        email: Option<String>,
        /// Only the one with this username
        #[arg(long)]
        username: Option<String>,
        /// Only those who have each of these words in their name, username or address
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        /// Only those who gave their address themselves, and have not verified it
        #[arg(long)]
        email_unproven: bool,
    },
    /// Show the id, address and names of each of several users
    Lookup {
        /// Their ids, addresses or usernames
        #[arg(required = true)]
        users: Vec<String>,
    },
    /// Show a user
    Show(User),
    /// Create a user
    Create(Box<NewUser>),
    /// Create the users in a file, with their ids and password hashes
    Import(super::import::users::Arguments),
    /// Change the fields that are given
    Change {
        #[command(flatten)]
        user: User,
        #[command(flatten)]
        change: Box<UserChange>,
    },
    /// Set a user's password, which ends their sessions
    Password {
        #[command(flatten)]
        user: User,
        #[command(flatten)]
        password: Password,
    },
    /// Forget a user's authenticator and recovery codes, so that a password is enough again
    ClearOtp(User),
    /// Remove all of a user's passkeys
    ClearPasskeys(User),
    /// End a user's sessions everywhere, even those that a client opened under their address
    SignOut(User),
    /// End a user's sessions and API keys, and refuse their sign-ins
    Lock(User),
    /// Let a locked user sign in again
    Unlock(User),
    /// Delete a user, and end their sessions
    Delete {
        /// An id or an address
        user: String,
    },
}

#[derive(clap::Args)]
struct User {
    /// An id, an address or a username
    user: String,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant, report, consent, connection } = self;
        let admin = connection.admin()?;
        let id_of = async |User { user }: &User| find::user_id(&admin, &tenant, user).await;
        match action {
            Action::List { email, username, search, email_unproven } => {
                let unproven = email_unproven.then(|| true.to_string());
                let filters =
                    [("email", email), ("username", username), ("search", search), ("email_unproven", unproven)];
                let filters: Vec<_> = filters.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
                let path = ["tenants", &tenant, "users"];
                report.list(Progress::during("listing", admin.search(&path, &filters, usize::MAX)).await?, COLUMNS)
            }
            Action::Lookup { users } => {
                report.list(find::all(&admin, &tenant, &users).await?, &["id", "email", "username", "name"])
            }
            Action::Show(User { user }) => report.record(&find::user(&admin, &tenant, &user).await?, FIELDS),
            Action::Create(user) => {
                let request = user.into_json()?;
                report.record(&admin.send(Method::POST, &["tenants", &tenant, "users"], &request).await?, FIELDS)
            }
            Action::Import(import) => return import.run(&admin, &tenant, &report).await.map(|()| ExitCode::SUCCESS),
            Action::Change { user, change } => {
                report.record(&change.make(&admin, &["tenants", &tenant, "users", &id_of(&user).await?]).await?, FIELDS)
            }
            Action::Password { user, password } => {
                let id = id_of(&user).await?;
                let request = json!({ "password": password.fresh(&user.user)? });
                let user = admin.send(Method::PATCH, &["tenants", &tenant, "users", &id], &request).await?;
                report.sentence(format_args!("Set the password of user {id}, who must sign in again."), &user)
            }
            Action::ClearOtp(user) => {
                let id = id_of(&user).await?;
                consent.ask(format_args!("Let user {id} of tenant {tenant} sign in without a one-time code?"))?;
                admin.delete(&["tenants", &tenant, "users", &id, "otp"]).await?;
                report.sentence(format_args!("User {id} has no authenticator now."), &json!({ "otp_cleared": id }))
            }
            Action::ClearPasskeys(user) => {
                let id = id_of(&user).await?;
                consent.ask(format_args!("Remove every passkey of user {id} of tenant {tenant}?"))?;
                admin.delete(&["tenants", &tenant, "users", &id, "passkeys"]).await?;
                report.sentence(format_args!("User {id} has no passkey now."), &json!({ "passkeys_cleared": id }))
            }
            Action::SignOut(User { user }) => {
                let (id, count) = sign_out(&admin, &tenant, &user, &consent).await?;
                let result = json!({ "signed_out": id, "revoked_count": count });
                report.sentence(format_args!("Signed user {id} out. Sessions ended: {count}."), &result)
            }
            Action::Lock(user) => {
                report.record(&admin.post(&["tenants", &tenant, "users", &id_of(&user).await?, "lock"]).await?, FIELDS)
            }
            Action::Unlock(user) => {
                let id = id_of(&user).await?;
                report.record(&admin.post(&["tenants", &tenant, "users", &id, "unlock"]).await?, FIELDS)
            }
            Action::Delete { user } => {
                consent.ask(format_args!("Delete user {user} of tenant {tenant}, and end all of their sessions?"))?;
                // Never by username: a script that is run again would delete whoever has taken the id for theirs.
                let id = find::id_of(&find::by_id_or_address(&admin, &tenant, &user).await?);
                admin.delete(&["tenants", &tenant, "users", &id]).await?;
                report.sentence(format_args!("Deleted user {id}."), &json!({ "deleted": id }))
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

/// Gives the user's id, and how many sessions were ended.
async fn sign_out(admin: &Admin, tenant: &str, name: &str, consent: &Consent) -> Result<(String, u64), Box<dyn Error>> {
    let user = match find::user(admin, tenant, name).await {
        Err(error) if error.is(StatusCode::NOT_FOUND) => {
            let hint = "for someone whom only your application knows, use `quorate sessions revoke --subject`";
            return Err(format!("{error}; {hint}").into());
        }
        user => user?,
    };
    let (id, address) = (find::id_of(&user), user["email"].as_str().unwrap_or("no address"));
    consent.ask(format_args!("End every session of user {id} ({address}) of tenant {tenant}?"))?;
    let mut count = 0;
    for subject in sessions::subjects_of(&user, name) {
        count += sessions::revoke_subject(admin, tenant, &subject).await?;
    }
    // The sign-out is done, and a node of release 1 has no such list.
    let keys = admin.search(&["tenants", tenant, "api-keys"], &[("user_id", id.clone())], usize::MAX).await;
    if keys.unwrap_or_default().iter().any(|key: &Value| key["status"] == "active") {
        console::complain("note", "their API keys still work; `quorate users lock` ends those too");
    }
    Ok((id, count))
}
