//! The file that is applied, and the line that each mistake is on.

use std::path::{Path, PathBuf};

use serde_json::Value;
use toml::de::{DeTable, DeValue};
use zeroize::Zeroizing;

use super::changes::keys_of;
use super::secrets;
use crate::cli::{console, toml_text};
use crate::{text_file, toml_json};

/// The most that a node can be set to take.
const MAX_MIB: usize = 60;

pub struct File {
    path: PathBuf,
    text: Zeroizing<String>,
    /// With its secrets filled in.
    configuration: Value,
    /// Those that need no node to be found: each with the keys that lead to it.
    mistakes: Vec<(Vec<String>, String)>,
}

impl File {
    pub fn read(path: &Path) -> Result<Self, Box<dyn std::error::Error>> {
        let text = text_file::read_up_to(path, MAX_MIB)?;
        let parsed = toml_json::parse(&text).map_err(|it| format!("{}:{}: {}", path.display(), it.line, it.message));
        let mut configuration = Value::from(parsed?);
        let mistakes = secrets::fill_in(&mut configuration, path.parent().unwrap_or(Path::new("")));
        Ok(Self { path: path.to_owned(), text, configuration, mistakes })
    }

    pub fn configuration(&self) -> &Value {
        &self.configuration
    }

    pub fn has_mistakes(&self) -> bool {
        !self.mistakes.is_empty()
    }

    /// Prints its own mistakes and those that a node found, by line, and gives the last word.
    pub fn complain(&self, found: &[Value]) -> String {
        let of_node = found.iter().map(|it| {
            (keys_of(&it["path"]).map(str::to_owned).collect(), it["detail"].as_str().unwrap_or_default().to_owned())
        });
        let root = DeTable::parse(&self.text).map(|root| DeValue::Table(root.into_inner())).ok();
        let mut lines: Vec<_> = (self.mistakes.iter().cloned().chain(of_node))
            .map(|(keys, detail): (Vec<String>, String)| {
                let way = keys.iter().map(String::as_str).chain(field_in(&detail));
                let line = text_file::line_at(self.text.as_bytes(), root.as_ref().map_or(0, |it| offset_of(it, way)));
                (line, format!("{}: {detail}", toml_text::path(keys.iter().map(String::as_str))))
            })
            .collect();
        lines.sort();
        lines.iter().for_each(|(line, text)| console::complain(&format!("{}:{line}", self.path.display()), text));
        let count = if lines.len() == 1 { "a mistake".to_owned() } else { format!("{} mistakes", lines.len()) };
        format!("{} has {count}, so nothing was changed", self.path.display())
    }
}

/// The keys and indexes of the field that a message starts with, as in `claim_mappings[1].claim: ...`.
fn field_in(detail: &str) -> impl Iterator<Item = &str> {
    detail.split_once(": ").map_or("", |(field, _)| field).split(['.', '[', ']']).filter(|key| !key.is_empty())
}

/// Where the last of these keys that the file has is written.
fn offset_of<'a>(root: &DeValue<'_>, keys: impl Iterator<Item = &'a str>) -> usize {
    let (mut value, mut offset) = (root, 0);
    for key in keys {
        let found = match value {
            DeValue::Table(table) => {
                table.iter().find(|(own, _)| own.get_ref() == key).map(|(own, inner)| (own.span(), inner))
            }
            DeValue::Array(items) => key.parse().ok().and_then(|at: usize| items.get(at)).map(|it| (it.span(), it)),
            _ => None,
        };
        let Some((span, inner)) = found else { break };
        (value, offset) = (inner.get_ref(), span.start);
    }
    offset
}
