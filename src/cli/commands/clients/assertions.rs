//! The flags that let a client do without a secret: its own public keys, or the workloads that may act as it.

use std::error::Error;
use std::path::PathBuf;

use serde_json::{Map, Value, json};
use url::Url;

use super::files;
use crate::cli::admin::given;
use crate::cli::commands::pair;

#[derive(clap::Args)]
#[group(multiple = false)]
pub struct Keys {
    /// The public keys that verify its assertions, as a JWK Set or one JWK. A new client then gets no secret
    #[arg(long, value_name = "PATH")]
    jwks_file: Option<PathBuf>,
    /// Where it publishes those keys
    #[arg(long, value_name = "URL")]
    jwks_uri: Option<String>,
    /// Forget its keys, or where they are
    #[arg(long)]
    no_jwks: bool,
}

#[derive(clap::Args)]
pub struct Workloads {
    /// The `iss` of a platform whose tokens authenticate it. The --workload flags replace its workloads as a whole
    #[arg(long, value_name = "ISSUER", requires = "workload_subject")]
    workload_issuer: Option<String>,
    /// Their `sub`, where * stands for any text. Repeat the flag for each
    #[arg(long, value_name = "SUBJECT", requires = "workload_issuer")]
    workload_subject: Vec<String>,
    /// What else they must have. Repeat the flag for each; a name that is given twice may have either value
    #[arg(long, value_name = "NAME=VALUE", requires = "workload_issuer", value_parser = claim)]
    workload_claim: Vec<(String, String)>,
    /// What their `aud` must have [default: Quorate's issuer]
    #[arg(long, value_name = "AUDIENCE", requires = "workload_issuer")]
    workload_audience: Option<String>,
    /// The platform's public keys [default: those that its discovery document names]
    #[arg(long, value_name = "PATH", requires = "workload_issuer")]
    workload_jwks_file: Option<PathBuf>,
    /// Where it publishes them
    #[arg(long, value_name = "URL", requires = "workload_issuer", conflicts_with = "workload_jwks_file")]
    workload_jwks_uri: Option<String>,
    /// All of its workloads in JSON, for several issuers or nested claims
    #[arg(long, value_name = "PATH", conflicts_with_all = OF_ONE_ISSUER)]
    workload_file: Option<PathBuf>,
    /// Forget its workloads
    #[arg(long, conflicts_with = "workload_file", conflicts_with_all = OF_ONE_ISSUER)]
    no_workload: bool,
}

/// Each is named, because clap excuses a flag from requiring `--workload-issuer` when that one is in conflict.
const OF_ONE_ISSUER: [&str; 6] = [
    "workload_issuer",
    "workload_subject",
    "workload_claim",
    "workload_audience",
    "workload_jwks_file",
    "workload_jwks_uri",
];

impl Keys {
    pub fn add_to(self, fields: &mut Value) -> Result<(), Box<dyn Error>> {
        if let Some(path) = self.jwks_file {
            fields["jwks"] = files::key_set(&path)?;
        } else if let Some(uri) = self.jwks_uri {
            fields["jwks_uri"] = url("--jwks-uri", uri)?.into();
        } else if self.no_jwks {
            fields["jwks"] = Value::Null;
            fields["jwks_uri"] = Value::Null;
        }
        Ok(())
    }
}

impl Workloads {
    /// `None` if no flag speaks of them.
    pub fn into_json(self) -> Result<Option<Vec<Value>>, Box<dyn Error>> {
        if let Some(path) = self.workload_file {
            return files::workloads(&path).map(Some);
        }
        let Some(issuer) = self.workload_issuer else { return Ok(self.no_workload.then(Vec::new)) };
        let jwks = self.workload_jwks_file.as_deref().map(files::key_set).transpose()?;
        let jwks_uri = self.workload_jwks_uri.map(|uri| url("--workload-jwks-uri", uri)).transpose()?;
        let claims = Some(claims(&self.workload_claim)).filter(|claims| !claims.is_empty());
        let workload = |subject: &String| {
            given(json!({
                "issuer": issuer,
                "subject": subject,
                "claims": claims,
                "audience": self.workload_audience,
                "jwks": jwks,
                "jwks_uri": jwks_uri,
            }))
        };
        Ok(Some(self.workload_subject.iter().map(workload).collect()))
    }
}

fn claim(text: &str) -> Result<(String, String), String> {
    pair(text, "environment=production").map(|(name, value)| (name.to_owned(), value.to_owned()))
}

fn claims(pairs: &[(String, String)]) -> Map<String, Value> {
    let wanted = |name: &String| {
        let choices: Vec<_> = pairs.iter().filter(|(other, _)| other == name).map(|(_, value)| value).collect();
        if let [only] = choices[..] { json!(only) } else { json!(choices) }
    };
    pairs.iter().map(|(name, _)| (name.clone(), wanted(name))).collect()
}

/// This is no value parser, because clap would repeat the text, which may be a key that was pasted.
fn url(flag: &str, text: String) -> Result<String, String> {
    if Url::parse(&text).is_ok() { Ok(text) } else { Err(format!("{flag} must be a URL")) }
}
