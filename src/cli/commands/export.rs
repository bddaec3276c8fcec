//! `quorate export`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use tempfile::NamedTempFile;

use super::Outcome;
use crate::cli::admin::Connection;
use crate::cli::{console, toml_text};

const HEAD: &str = "# For `quorate apply`. It has no secrets: give one as { env = \"NAME\" } or { file = \"PATH\" }.";

/// Write the cluster's tenants, clients, APIs, providers, policies and webhooks as a file for `quorate apply`
#[derive(clap::Args)]
pub struct Arguments {
    /// The file to write or replace [default: standard output]
    #[arg(long, short, value_name = "PATH")]
    output: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let configuration = self.connection.admin()?.get(&["admin", "configuration"]).await?;
        let text = format!("{HEAD}\n{}", toml_text::document(&configuration).trim_end());
        match self.output.filter(|path| path != Path::new("-")) {
            Some(path) => replace(&path, &text).map_err(|error| format!("cannot write {}: {error}", path.display()))?,
            None => console::say(text)?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// A file that is cut short would still be valid, and pruning by it would delete the rest.
fn replace(path: &Path, text: &str) -> std::io::Result<()> {
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let old = path.metadata().ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Err(std::io::Error::other("it exists, and is not a plain file"));
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file = NamedTempFile::with_prefix_in(".quorate-export-", folder)?;
    writeln!(file, "{text}")?;
    old.into_iter().try_for_each(|old| file.as_file().set_permissions(old.permissions()))?;
    file.persist(path).map(drop).map_err(Into::into)
}
