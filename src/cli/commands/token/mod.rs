//! `quorate token`. `input` gets the text, `form` says what it looks like, and `inquiry` asks the cluster.

mod finding;
mod form;
mod input;
mod inquiry;

use std::error::Error;

use quorate_service::Secret;

use self::finding::Finding;
use self::form::Form;
use self::input::Input;
use self::inquiry::Inquiry;
use super::Outcome;
use crate::cli::admin::Connection;
use crate::cli::progress::Progress;
use crate::cli::report::Report;

/// Find out what a token is, and whether it works
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show a token's claims, each member's verdict and its session. The status is 0 if it is valid, 3 if it is not,
    /// and 1 if that is not known
    Inspect {
        #[command(flatten)]
        input: Input,
        /// Look in this tenant alone [default: whichever the token is of]
        #[arg(long)]
        tenant: Option<String>,
    },
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Action::Inspect { input, tenant } = self.action;
        let (token, mut finding) = (input.read()?, Finding::default());
        let outcome = Progress::during("asking", inspect(&self.connection, tenant, &token, &mut finding)).await;
        // What the token says of itself is of use even when no node answers.
        self.report.either(&finding.to_text(), &finding.to_json())?;
        outcome.map(|()| finding.status())
    }
}

async fn inspect(
    connection: &Connection,
    tenant: Option<String>,
    token: &Secret,
    finding: &mut Finding,
) -> Result<(), Box<dyn Error>> {
    let form = Form::of(token.expose());
    finding.kind = form.kind();
    match form {
        Form::Jwt { header, claims } => {
            (finding.header, finding.claims) = (header, claims);
            Inquiry { admin: connection.admin()?, tenant, token, finding }.access_token().await
        }
        Form::Refresh { session, generation } => {
            Inquiry { admin: connection.admin()?, tenant, token, finding }.refresh_token(&session, generation).await
        }
        Form::ApiKey => Inquiry { admin: connection.admin()?, tenant, token, finding }.api_key().await,
        Form::OperatorSession | Form::ApiToken => inquiry::operators_token(connection.server()?, token, finding).await,
        Form::Secret { advice, .. } => {
            finding.detail = Some("it is a secret and not a token, so no node was asked".into());
            finding.notes.push(advice.into());
            Ok(())
        }
        Form::Junk(why) => {
            finding.conclude("malformed", Some(why));
            Ok(())
        }
    }
}
