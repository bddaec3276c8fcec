//! `quorate keys`.

use std::path::PathBuf;
use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use super::apis::confirm_narrowing;
use super::{Outcome, shared_with};
use crate::cli::admin::{self, Connection, given};
use crate::cli::prompt::Consent;
use crate::cli::report::Report;
use crate::cli::table;
use crate::escape::escaped;
use crate::text_file;

const COLUMNS: &[&str] = &["kid", "alg", "state", "tenant_id", "created_at", "expires_at"];
const FIELDS: &[&str] = &[
    "kid",
    "alg",
    "state",
    "tenant_id",
    "tenants",
    "imported",
    "created_at",
    "activated_at",
    "rotated_out_at",
    "invalidated_at",
    "expires_at",
];

/// List, rotate, invalidate, import and share signing keys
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
    /// List every key
    List,
    /// Show a key and its public half
    Show(Key),
    /// Make the next key active, and publish a new next key
    Rotate {
        /// ES256, RS256 or EdDSA [default: ES256]
        #[arg(long)]
        alg: Option<String>,
        /// The tenant whose imported key is to be replaced
        #[arg(long)]
        tenant: Option<String>,
    },
    /// Invalidate a retired key, and so every token that it signed
    Invalidate(Key),
    /// Invalidate every retired key
    Clean,
    /// Replace a leaked key and invalidate it, in one step
    Leaked(Key),
    /// Import a private key, to sign a tenant's tokens
    Import {
        /// PEM (PKCS#1, SEC1 or PKCS#8), a JWK, or with --alg HS256 the shared secret
        file: PathBuf,
        /// [default: the JWK's, else a thumbprint]
        #[arg(long, allow_hyphen_values = true)]
        kid: Option<String>,
        /// ES256, RS256, EdDSA, HS256 or ES256-secp256k1 [default: what the key is for]
        #[arg(long)]
        alg: Option<String>,
        /// The tenant that the key belongs to [default: default]
        #[arg(long)]
        tenant: Option<String>,
        /// The other tenants that it is good for, or '*' for all [default: none]
        #[arg(long, value_name = "ID", value_delimiter = ',')]
        tenants: Option<Vec<String>>,
        /// A retired key is only published [default: active]
        #[arg(long, value_parser = ["active", "retired"])]
        state: Option<String>,
    },
    /// Say which other tenants an imported key is good for. One that is left out loses the tokens that it signed
    Share {
        #[command(flatten)]
        key: Key,
        /// Their ids, or '*' for all, or '' for none
        #[arg(long, value_name = "ID", value_delimiter = ',', required = true)]
        tenants: Vec<String>,
    },
}

#[derive(clap::Args)]
struct Key {
    /// The key's id
    // A thumbprint can start with a hyphen.
    #[arg(allow_hyphen_values = true)]
    kid: String,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, report, consent, connection } = self;
        let admin = connection.admin()?;
        match action {
            Action::List => report.list(admin.list(&["admin", "keys"]).await?, COLUMNS),
            Action::Show(Key { kid }) => {
                let key = admin.get(&["admin", "keys", &kid]).await?;
                let pem = key["public_pem"].as_str().unwrap_or_default().lines().map(escaped);
                let lines: Vec<_> = std::iter::once(table::record(&key, FIELDS)).chain(pem).collect();
                report.either(&lines.join("\n"), &key)
            }
            Action::Rotate { alg, tenant } => {
                let request = given(json!({ "alg": alg, "tenant": tenant }));
                let rotated = admin.send(Method::POST, &["admin", "keys", "rotate"], &request).await?;
                report.record(&rotated, &["kid", "previous_kid", "alg"])
            }
            Action::Invalidate(Key { kid }) => {
                consent.ask(format_args!("Invalidate key {kid}, and every token that it signed?"))?;
                report.record(&admin.delete(&["admin", "keys", &kid]).await?, FIELDS)
            }
            Action::Clean => {
                consent.ask("Invalidate every retired key, and every token that they signed?")?;
                report.record(&admin.post(&["admin", "keys", "clean"]).await?, &["invalidated"])
            }
            Action::Leaked(Key { kid }) => {
                consent.ask(format_args!("Replace key {kid}, and invalidate every token that it signed?"))?;
                report.record(&admin.post(&["admin", "keys", &kid, "leaked"]).await?, &["invalidated", "active_kid"])
            }
            Action::Share { key: Key { kid }, tenants } => {
                let tenants = shared_with(tenants);
                let share = |old: &Value| {
                    confirm_narrowing(&consent, &format!("key {kid}"), &old["tenants"], &tenants)?;
                    Ok::<_, admin::Error>(json!({ "tenants": tenants }))
                };
                report.record(&admin.edit(Method::PATCH, &["admin", "keys", &kid], share).await?, FIELDS)
            }
            Action::Import { file, kid, alg, tenant, tenants, state } => {
                let (key, tenants) = (text_file::read(&file)?, tenants.map(shared_with));
                let request = given(json!({
                    "key": *key, "kid": kid, "alg": alg, "tenant": tenant, "tenants": tenants, "state": state,
                }));
                report.record(&admin.send(Method::POST, &["admin", "keys", "import"], &request).await?, FIELDS)
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}
