//! Text for people. Unlike `println!`, nothing here panics on a closed pipe.

use std::fmt::Display;
use std::io::{self, Write as _};

use crate::escape::escaped;

#[derive(Debug, thiserror::Error)]
#[error("cannot write to standard output: {0}")]
pub struct Error(io::Error);

/// Prints `text` and a line end. A reader that has gone away, as `head` does, is not an error.
pub fn say(text: impl Display) -> Result<(), Error> {
    let mut stdout = io::stdout().lock();
    match writeln!(stdout, "{text}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Error(error)),
        _ => Ok(()),
    }
}

/// Prints exactly one line to standard error.
pub fn complain(severity: &str, problem: impl Display) {
    show(&(escaped(format_args!("{severity}: {problem}")) + "\n"));
}

/// Prints `text` to standard error as it is, for a question or a line that is redrawn.
pub fn show(text: &str) {
    // There is nowhere left to report a failure.
    let _ = io::stderr().write_all(text.as_bytes());
}
