//! A command's result on standard output: text for people, or with `--json` exactly one JSON value.

use std::fmt::Display;

use serde_json::Value;

use crate::cli::{console, table};
use crate::escape::{acts, escaped};

type Printed = Result<(), console::Error>;

#[derive(clap::Args)]
pub struct Report {
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    json: bool,
}

impl Report {
    pub fn list(&self, items: Vec<Value>, fields: &[&str]) -> Printed {
        self.either(&table::rows(&items, fields), &Value::Array(items))
    }

    pub fn record(&self, item: &Value, fields: &[&str]) -> Printed {
        self.either(&table::record(item, fields), item)
    }

    pub fn sentence(&self, sentence: impl Display, value: &Value) -> Printed {
        self.either(&escaped(sentence), value)
    }

    /// Whatever `text` takes from a server must already be escaped.
    pub fn either(&self, text: &str, value: &Value) -> Printed {
        if self.json { console::say(inert_json(value)) } else { console::say(text) }
    }
}

/// JSON has to escape only some of the characters that act on a terminal. This escapes the rest.
fn inert_json(value: &Value) -> String {
    let mut text = String::new();
    for c in format!("{value:#}").chars() {
        if c != '\n' && acts(c) { text += &format!("\\u{:04x}", u32::from(c)) } else { text.push(c) }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_keeps_its_meaning_but_cannot_command_a_terminal() {
        let value = Value::from("é\n\u{9b}2J\u{202e}");
        assert_eq!(inert_json(&value), r#""é\n\u009b2J\u202e""#);
        assert_eq!(serde_json::from_str::<Value>(&inert_json(&value)).unwrap(), value);
    }
}
