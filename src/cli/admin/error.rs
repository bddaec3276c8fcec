//! Why a call to the admin API gave no result, in one line.

use std::io;
use std::path::PathBuf;

use reqwest::StatusCode;

use crate::cli::prompt;
use crate::text_file;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    // The value is not quoted, since it may hold a password.
    #[error("--url or QUORATE_URL must be like https://HOST:PORT, with no user, query or fragment")]
    Url,
    #[error("{} holds no usable certificate in PEM", .0.display())]
    Authority(PathBuf),
    #[error("cannot set up the HTTP client: {0}")]
    Setup(String),
    #[error("{0} must hold one token, and nothing else")]
    Token(String),
    #[error("{0:?} cannot be a name or an id")]
    Segment(String),
    #[error("not logged in to {0}; run `quorate login`, or use --token-file or QUORATE_TOKEN")]
    NotLoggedIn(String),
    #[error("{0}; if the saved session has ended, run `quorate login`")]
    SessionRefused(Box<Error>),
    #[error("there is nowhere to keep a session, since neither XDG_CONFIG_HOME nor HOME is set")]
    NoHome,
    #[error("cannot use the saved session {}: {cause}", path.display())]
    SessionFile { path: PathBuf, cause: io::Error },
    #[error("cannot reach {url}: {cause}")]
    Unreachable { url: String, cause: String },
    #[error("no complete answer from {url}: {cause}{}", doubt(*in_doubt))]
    NoAnswer { url: String, cause: String, in_doubt: bool },
    #[error("{detail} ({} {code}){}", status.as_u16(), doubt(*in_doubt))]
    Refused { status: StatusCode, code: String, detail: String, in_doubt: bool, errors: Box<[serde_json::Value]> },
    #[error("{url} answered {status}, but not as Quorate does")]
    Foreign { url: String, status: StatusCode },
    #[error("others changed it first, {0} times in a row, so this change was not made; try again")]
    Contended(usize),
    #[error("tenant {tenant} has no user with the address {address}")]
    NoUser { tenant: String, address: String },
    #[error(transparent)]
    Input(#[from] prompt::Error),
    #[error(transparent)]
    File(#[from] text_file::Error),
}

impl Error {
    /// Whether Quorate refused the call with this status.
    pub fn is(&self, expected: StatusCode) -> bool {
        match self {
            Self::Refused { status, .. } => *status == expected,
            Self::SessionRefused(refusal) => refusal.is(expected),
            Self::NoUser { .. } => expected == StatusCode::NOT_FOUND,
            _ => false,
        }
    }

    /// For a `POST` that changes nothing, and so leaves nothing in doubt.
    pub fn harmless(mut self) -> Self {
        if let Self::NoAnswer { in_doubt, .. } | Self::Refused { in_doubt, .. } = &mut self {
            *in_doubt = false;
        }
        self
    }
}

/// The innermost cause, which is the one that says what happened.
pub fn cause(error: &reqwest::Error) -> String {
    if error.is_timeout() {
        return "timed out".to_owned();
    }
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    causes.last().map(ToString::to_string).unwrap_or_default()
}

fn doubt(in_doubt: bool) -> &'static str {
    if in_doubt { "; the change may or may not have been made" } else { "" }
}
