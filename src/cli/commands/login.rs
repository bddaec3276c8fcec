//! `quorate login`.

use std::process::ExitCode;

use serde_json::json;

use super::Outcome;
use crate::cli::admin::{Connection, SavedSession};
use crate::cli::prompt::Password;
use crate::cli::report::Report;
use crate::cli::{console, table};

/// Log in as an operator, and keep the session for later commands to the same URL. One that was kept before ends
#[derive(clap::Args)]
pub struct Arguments {
    /// The operator
    #[arg(long, default_value = "admin")]
    username: String,
    #[command(flatten)]
    password: Password,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    connection: Connection,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let (server, username) = (self.connection.server()?, &self.username);
        let (session, url) = (SavedSession::prepare(&server)?, server.url());
        if server.exposed {
            console::complain("warning", format_args!("{url} is not HTTPS, so the password travels in the clear"));
        }
        if self.connection.token()?.is_some() {
            console::complain("warning", "a token is given, and commands use that in place of this session");
        }
        let request = json!({ "username": username, "password": self.password.existing(username)? });
        let reply = server.post(&["admin", "login"], &request, None).await?;
        session.begin(&server, username, &reply).await?;

        let expires_at = &reply["expires_at"];
        self.report.sentence(
            format_args!("Logged in to {url} as {username}, until {}.", table::cell(expires_at)),
            &json!({ "url": url, "username": username, "expires_at": expires_at }),
        )?;
        Ok(ExitCode::SUCCESS)
    }
}
