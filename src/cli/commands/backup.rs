//! `quorate backup`. The file appears under its name only once it is whole, checked and on disk. Standard output
//! cannot be taken back, so there only the exit status says that it was whole.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use bytes::{Buf, Bytes};
use quorate_service::ops::{RestoreError, check_backup};
use reqwest::{Method, Response};
use serde_json::json;
use tempfile::NamedTempFile;
use tokio::runtime::Handle;

use super::Outcome;
use crate::cli::admin::{self, Admin, Connection};
use crate::cli::progress::{self, Progress};
use crate::cli::prompt::Consent;
use crate::cli::report::Report;
use crate::node::signals::StopSignals;

/// Save the whole state of a running cluster to a file, which is not encrypted whole
#[derive(clap::Args)]
pub struct Arguments {
    /// The file to write, or - for standard output. A file is replaced only after a confirmation
    #[arg(long, short, value_name = "PATH")]
    output: PathBuf,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("it exists, and is not a plain file")]
    NotAFile,
    #[error("it exists; pass --yes to replace it")]
    Exists,
    #[error("it is a terminal; redirect it, or name a file")]
    Terminal,
    #[error("this writes a file; `quorate backups take` has the cluster put a backup in its store")]
    Bucket,
    #[error("interrupted")]
    Interrupted,
    #[error("what the node sent does not pass the check: {0}")]
    Damaged(#[from] RestoreError),
    #[error(transparent)]
    Download(#[from] admin::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let (admin, output) = (self.connection.admin()?, &self.output);
        if output == Path::new("-") {
            let piped = pipe(&admin).await;
            return Ok(piped
                .map(|()| ExitCode::SUCCESS)
                .map_err(|error| format!("no whole backup went to standard output: {error}"))?);
        }
        let failed = |error: Error| format!("no backup was saved to {}: {error}", output.display());
        if output.starts_with("s3://") {
            return Err(failed(Error::Bucket).into());
        }
        let replace = match output.symlink_metadata() {
            Ok(existing) if existing.is_file() => {
                let consent = self.consent.ask(format_args!("Replace {}?", output.display()));
                consent.map(|()| true).map_err(|_| failed(Error::Exists))?
            }
            Ok(_) => return Err(failed(Error::NotAFile).into()),
            Err(_) => false,
        };
        // Dropping the work removes its temporary file, which dying of the signal would not.
        let mut signals = StopSignals::watch()?;
        let saved = tokio::select! {
            saved = save(&admin, output, replace) => saved,
            () = signals.next() => Err(Error::Interrupted),
        };
        let bytes = saved.map_err(failed)?;
        let sentence =
            format!("Saved {} to {}. Restoring it takes the cluster secret.", progress::size(bytes), output.display());
        self.report.sentence(sentence, &json!({ "output": output.to_string_lossy(), "bytes": bytes }))?;
        Ok(ExitCode::SUCCESS)
    }
}

/// Gives the size.
async fn save(admin: &Admin, output: &Path, replace: bool) -> Result<u64, Error> {
    let folder = output.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // A temporary file has mode 0600 from its start.
    let mut file = NamedTempFile::with_prefix_in(".quorate-backup-", folder)?;
    download(admin, &mut file).await?;

    let written = file.reopen()?;
    let checked = tokio::task::spawn_blocking(move || -> Result<u64, Error> {
        let progress = Progress::start("checking");
        check_backup(progress.counting(&written))?;
        written.sync_all()?;
        Ok(written.metadata()?.len())
    });
    let bytes = checked.await.map_err(io::Error::other)??;
    if replace { file.persist(output) } else { file.persist_noclobber(output) }.map_err(io::Error::from)?;
    File::open(folder)?.sync_all()?;
    Ok(bytes)
}

async fn download(admin: &Admin, file: &mut impl Write) -> Result<(), Error> {
    let progress = Progress::start("downloading");
    let mut stream = admin.download(&["admin", "backup"]).await?;
    while let Some(chunk) = stream.chunk().await.map_err(|error| admin.server().failed(&Method::GET, &error))? {
        file.write_all(&chunk)?;
        progress.add(chunk.len());
    }
    Ok(())
}

async fn pipe(admin: &Admin) -> Result<(), Error> {
    if io::stdout().is_terminal() {
        return Err(Error::Terminal);
    }
    let (response, progress) = (admin.download(&["admin", "backup"]).await?, Progress::start("downloading"));
    let mut passing = Passing { admin, response, chunk: Bytes::new(), progress, failure: None };
    let checked = tokio::task::block_in_place(|| check_backup(&mut passing));
    passing.failure.map_or(Ok(()), Err)?;
    checked?;
    Ok(io::stdout().flush()?)
}

/// A download that goes to standard output as it is read. Reading blocks.
struct Passing<'a> {
    admin: &'a Admin,
    response: Response,
    chunk: Bytes,
    progress: Progress,
    /// Why it ended early, which the check would take for damage.
    failure: Option<Error>,
}

impl Passing<'_> {
    fn pass_next(&mut self) -> Result<Option<Bytes>, Error> {
        let next = Handle::current().block_on(self.response.chunk());
        let Some(chunk) = next.map_err(|error| self.admin.server().failed(&Method::GET, &error))? else {
            return Ok(None);
        };
        io::stdout().write_all(&chunk)?;
        self.progress.add(chunk.len());
        Ok(Some(chunk))
    }
}

impl Read for Passing<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() && self.failure.is_none() {
            match self.pass_next() {
                Ok(Some(chunk)) => self.chunk = chunk,
                Ok(None) => break,
                Err(failure) => self.failure = Some(failure),
            }
        }
        let length = buffer.len().min(self.chunk.len());
        self.chunk.copy_to_slice(&mut buffer[..length]);
        Ok(length)
    }
}
