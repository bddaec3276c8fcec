//! Asks the person at the terminal for consent or a password. Where there is nobody to ask, it refuses.

use std::cell::RefCell;
use std::fmt::Display;
use std::io::{self, BufRead, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;

use quorate_service::Secret;

use crate::cli::console;
use crate::escape::escaped;
use crate::text_file;

const PASSWORD_VARIABLE: &str = "QUORATE_PASSWORD";
/// A script that pipes an answer in has it ready. One that merely left its input open must not hang.
const PIPED_ANSWER_WAIT: Duration = Duration::from_secs(2);
const MAX_ANSWER_BYTES: u64 = 256;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("not confirmed, so nothing was done")]
    Declined,
    #[error("standard input gave no confirmation, so nothing was done; pass --yes to go ahead")]
    NoAnswer,
    #[error("there is no terminal to ask for the password on; use {0}")]
    NoTerminal(&'static str),
    #[error("cannot read from the terminal: {0}")]
    Terminal(#[from] io::Error),
    #[error("the two passwords differ")]
    Mistyped,
    #[error("{} must hold one line, and nothing else", .0.display())]
    NotOneLine(PathBuf),
    #[error("{0} is not UTF-8")]
    NotUnicode(&'static str),
    #[error(transparent)]
    File(#[from] text_file::Error),
}

#[derive(clap::Args)]
pub struct Consent {
    /// Do not ask before doing something destructive
    #[arg(long, short, global = true)]
    yes: bool,
    /// A change that starts over asks again only if the question is another.
    #[arg(skip)]
    granted: RefCell<Option<String>>,
}

#[derive(clap::Args)]
#[group(skip)]
pub struct Password {
    /// The file with the password [default: QUORATE_PASSWORD, else a prompt]
    #[arg(long, value_name = "PATH")]
    password_file: Option<PathBuf>,
}

impl Consent {
    pub fn ask(&self, question: impl Display) -> Result<(), Error> {
        let question = escaped(question);
        if self.yes || self.granted.borrow().as_ref() == Some(&question) {
            return Ok(());
        }
        let answer = if io::stdin().is_terminal() {
            console::show(&format!("{question} [y/N] "));
            read_answer()?
        } else {
            let (sender, answer) = mpsc::channel();
            std::thread::Builder::new().name("stdin".into()).spawn(move || sender.send(read_answer()))?;
            let answer = answer.recv_timeout(PIPED_ANSWER_WAIT).ok().and_then(Result::ok);
            answer.filter(|answer| !answer.is_empty()).ok_or(Error::NoAnswer)?
        };
        if !matches!(answer.as_str(), "y" | "yes") {
            return Err(Error::Declined);
        }
        self.granted.replace(Some(question));
        Ok(())
    }
}

impl Password {
    const SOURCES: &str = "--password-file or QUORATE_PASSWORD";

    pub fn existing(&self, username: &str) -> Result<Secret, Error> {
        self.given()?.map_or_else(|| hidden(format_args!("Password of {username}"), Self::SOURCES), Ok)
    }

    /// One that is typed is typed twice.
    pub fn fresh(&self, username: &str) -> Result<Secret, Error> {
        if let Some(password) = self.given()? {
            if self.password_file.is_none() {
                // The variable may have been left set for a login.
                console::complain("note", format_args!("the new password of {username} is from {PASSWORD_VARIABLE}"));
            }
            return Ok(password);
        }
        let password = hidden(format_args!("New password of {username}"), Self::SOURCES)?;
        if hidden("Again", Self::SOURCES)?.expose() == password.expose() { Ok(password) } else { Err(Error::Mistyped) }
    }

    fn given(&self) -> Result<Option<Secret>, Error> {
        match &self.password_file {
            Some(path) => secret_in(path).map(Some),
            None => Ok(variable(PASSWORD_VARIABLE)?.map(Secret::new)),
        }
    }
}

/// Asks without echo. `instead` names what a script should use.
pub fn hidden(question: impl Display, instead: &'static str) -> Result<Secret, Error> {
    if !io::stdin().is_terminal() {
        return Err(Error::NoTerminal(instead));
    }
    Ok(Secret::new(rpassword::prompt_password(format!("{}: ", escaped(question)))?))
}

/// The one line of a file that stands in for a prompt.
pub fn secret_in(path: &Path) -> Result<Secret, Error> {
    let text = text_file::read(path)?;
    if text.lines().count() == 1 { Ok(Secret::new(text.to_string())) } else { Err(Error::NotOneLine(path.to_owned())) }
}

/// An empty variable counts as unset, as it does for a node.
pub fn variable(name: &'static str) -> Result<Option<String>, Error> {
    let value = std::env::var_os(name).filter(|value| !value.is_empty());
    value.map(|value| value.into_string().map_err(|_| Error::NotUnicode(name))).transpose()
}

fn read_answer() -> io::Result<String> {
    let mut line = String::new();
    io::stdin().lock().take(MAX_ANSWER_BYTES).read_line(&mut line)?;
    Ok(line.trim().to_lowercase())
}
