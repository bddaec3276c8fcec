//! Text for people. Unlike `println!`, nothing here panics on a closed pipe.

use std::fmt::{self, Display, Write as _};
use std::io::{self, Write as _};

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

pub fn escaped(text: impl Display) -> String {
    let mut line = String::new();
    // Writing to a string cannot fail.
    let _ = write!(OneLine(&mut line), "{text}");
    line
}

/// Whether `c` could end a line, command a terminal or reorder the text around it.
pub fn acts(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Escapes every character that [`acts`].
pub struct OneLine<W>(pub W);

impl<W: fmt::Write> fmt::Write for OneLine<W> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let mut written = 0;
        for (at, found) in text.match_indices(acts) {
            write!(self.0, "{}{}", &text[written..at], found.escape_default())?;
            written = at + found.len();
        }
        self.0.write_str(&text[written..])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_characters_that_act_are_escaped() {
        let mut line = String::new();
        OneLine(&mut line).write_str("zoë \"a\"\r\n\u{1b}[2J\u{85}\u{2028}.").unwrap();
        assert_eq!(line, r#"zoë "a"\r\n\u{1b}[2J\u{85}\u{2028}."#);
    }
}
