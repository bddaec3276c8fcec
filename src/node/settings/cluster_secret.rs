//! Reading the cluster secret: from a file, or from the output of a command that asks a KMS or a vault.

use std::io::Read;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use quorate_raft::ClusterSecret;
use quorate_service::Secret;
use zeroize::Zeroizing;

use super::value::Value;
use super::{Error, Origin};
use crate::escape::escaped;
use crate::text_file;

const COMMAND_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_OUTPUT_BYTES: u64 = 64 << 10;

/// Where the cluster secret is. This is also how a command that needs it is told.
#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct SecretSource {
    /// The file with the cluster secret
    #[arg(long, value_name = "PATH")]
    pub(super) secret_file: Option<PathBuf>,
    /// A command that prints the cluster secret. It is run with no shell
    #[arg(long, value_name = "COMMAND", value_parser = |text: &str| Secret::parse(text))]
    pub(super) secret_command: Option<Secret>,
}

impl SecretSource {
    pub fn read(&self) -> Result<ClusterSecret, Error> {
        self.read_if_given("secret")?.ok_or_else(|| Error::Missing("secret-file".into()))
    }

    /// The flag that tells `quorate serve` the same. A command is not repeated, since it may hold a credential.
    pub fn as_flag(&self) -> String {
        let of_file = |path: &PathBuf| format!("--secret-file {}", escaped(path.display()));
        self.secret_file.as_ref().map_or("--secret-command ...".to_owned(), of_file)
    }

    /// `stem` starts the names of the two settings.
    pub(super) fn read_if_given(&self, stem: &str) -> Result<Option<ClusterSecret>, Error> {
        let (flag, origin, text) = match (&self.secret_file, &self.secret_command) {
            (None, None) => return Ok(None),
            (Some(path), None) => (format!("{stem}-file"), path.display().to_string(), text_file::read(path)?),
            (None, Some(command)) => {
                let flag = format!("{stem}-command");
                let output = output_of(&flag, command)?;
                (flag, "its output".to_owned(), output)
            }
            _ => return Err(Error::Conflict(format!("--{stem}-file and --{stem}-command cannot both be set"))),
        };
        let invalid = |error| Error::Invalid { origin: Origin::Flag(flag), problem: format!("{origin}: {error}") };
        ClusterSecret::parse(&text).map(Some).map_err(invalid)
    }
}

/// An error names only the program, since an argument may be a credential. What it says on standard error is passed on.
fn output_of(flag: &str, command: &Secret) -> Result<Zeroizing<String>, Error> {
    let invalid = |problem: &str| Error::Invalid { origin: Origin::Flag(flag.into()), problem: problem.into() };
    let words = shlex::split(command.expose()).unwrap_or_default();
    let (program, arguments) =
        words.split_first().ok_or_else(|| invalid("it must be a command, with its quotes closed"))?;
    if program.contains('=') || arguments.iter().any(|word| ["|", "&&", ";", "<"].contains(&word.as_str())) {
        return Err(invalid("it is run with no shell; for a pipe or a variable, write sh -c '...'"));
    }
    if arguments.is_empty() && !program.contains('/') && ClusterSecret::parse(program).is_ok() {
        return Err(invalid("it must be a command that prints the secret, and not the secret itself"));
    }
    let failed = |problem: String| Error::Command { flag: flag.into(), program: program.clone(), problem };
    let spawned = Command::new(program).args(arguments).stdin(Stdio::null()).stdout(Stdio::piped()).spawn();
    let mut child = spawned.map_err(|error| failed(format!("could not be run: {error}")))?;
    let output = collect(&mut child);
    // It has ended, unless it is out of time or has printed too much.
    let _ = child.kill().and_then(|()| child.wait());
    output.map_err(failed)
}

fn collect(child: &mut Child) -> Result<Zeroizing<String>, String> {
    let (deadline, late) = (Instant::now() + COMMAND_TIMEOUT, || format!("did not finish in {COMMAND_TIMEOUT:?}"));
    let (mut pipe, (sender, read)) =
        (child.stdout.take().ok_or("has no output")?.take(MAX_OUTPUT_BYTES), mpsc::channel());
    let reader = move || {
        let mut text = Zeroizing::new(String::new());
        sender.send(pipe.read_to_string(&mut text).ok().filter(|_| pipe.limit() > 0).map(|_| text))
    };
    std::thread::Builder::new().name("secret".into()).spawn(reader).map_err(|error| error.to_string())?;
    let text = read
        .recv_timeout(COMMAND_TIMEOUT)
        .map_err(|_| late())?
        .ok_or("printed something else than one line of text")?;
    while Instant::now() < deadline {
        match child.try_wait().map_err(|error| error.to_string())? {
            Some(status) if status.success() => return Ok(text),
            Some(status) => return Err(format!("failed ({status})")),
            None => std::thread::sleep(Duration::from_millis(5)),
        }
    }
    Err(late())
}
