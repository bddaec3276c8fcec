//! What an import left out or changed, gathered by the reason for it.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

/// As many as fit in a line that someone will read. `--json` has them all.
const SHOWN: usize = 30;

#[derive(Default)]
pub struct Notes(BTreeMap<String, BTreeSet<String>>);

impl Notes {
    pub fn add(&mut self, what: impl Into<String>, why: impl Into<String>) {
        self.0.entry(why.into()).or_default().insert(what.into());
    }

    /// A line for each reason, which is not yet escaped.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(why, all)| {
            let more = if all.len() > SHOWN { format!(" and {} more", all.len() - SHOWN) } else { String::new() };
            format!("{}{more}: {why}", all.iter().take(SHOWN).map(String::as_str).collect::<Vec<_>>().join(", "))
        })
    }

    pub fn to_json(&self) -> Value {
        self.0.iter().flat_map(|(why, all)| all.iter().map(move |what| json!({ "what": what, "why": why }))).collect()
    }
}
