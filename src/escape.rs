//! Keeps text that others wrote from commanding a terminal or forging a line, in the log and in a command's output.

use std::fmt::{self, Display, Write as _};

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
