//! JSON written as TOML, to be read and reviewed by people.
//!
//! Tenants' admins choose some of the text. The `toml` crate writes what is invisible, or turns a line around, as it is,
//! and may choose a kind of string that has no escapes. Here every string is a basic one, with all of that escaped.

use serde_json::{Map, Value};

use crate::escape::acts;

/// An array that is longer has an item on each line, so that a change to one is a change of one line.
const LINE: usize = 100;

/// Each table has a header, unless it holds only other tables.
pub fn document(root: &Value) -> String {
    let mut text = String::new();
    root.as_object().into_iter().for_each(|root| write_table(&mut text, &mut Vec::new(), root));
    text
}

/// Keys with dots between them, as in a header.
pub fn path<'a>(keys: impl IntoIterator<Item = &'a str>) -> String {
    keys.into_iter().map(key).collect::<Vec<_>>().join(".")
}

/// On one line.
pub fn inline(value: &Value) -> String {
    match value {
        Value::String(text) => string(text),
        Value::Array(items) => format!("[{}]", items.iter().map(inline).collect::<Vec<_>>().join(", ")),
        Value::Object(members) if members.is_empty() => "{}".to_owned(),
        Value::Object(members) => {
            let members = members.iter().map(|(name, value)| format!("{} = {}", key(name), inline(value)));
            format!("{{ {} }}", members.collect::<Vec<_>>().join(", "))
        }
        other => other.to_string(),
    }
}

fn write_table<'a>(text: &mut String, keys: &mut Vec<&'a str>, table: &'a Map<String, Value>) {
    let fields: Vec<_> = table.iter().filter(|(_, value)| !value.is_object()).collect();
    if !keys.is_empty() && (!fields.is_empty() || table.is_empty()) {
        *text += &format!("\n[{}]\n", path(keys.iter().copied()));
    }
    for (name, value) in fields {
        *text += &format!("{} = {}\n", key(name), wrapped(value));
    }
    for (name, inner) in table.iter().filter_map(|(name, value)| Some((name, value.as_object()?))) {
        keys.push(name);
        write_table(text, keys, inner);
        keys.pop();
    }
}

fn wrapped(value: &Value) -> String {
    match (value, inline(value)) {
        (Value::Array(items), line) if line.len() > LINE => {
            format!("[\n{}]", items.iter().map(|item| format!("  {},\n", inline(item))).collect::<String>())
        }
        (_, line) => line,
    }
}

fn key(name: &str) -> String {
    let is_bare = !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
    if is_bare { name.to_owned() } else { string(name) }
}

fn string(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        c if c.is_control() || acts(c) => format!("\\U{:08X}", u32::from(c)),
        c => c.to_string(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::*;

    fn any_value() -> impl Strategy<Value = Value> {
        let text = || prop::collection::vec(any::<char>(), 0..12).prop_map(String::from_iter);
        let leaf = prop_oneof![
            text().prop_map(Value::from),
            any::<i64>().prop_map(Value::from),
            Just(json!(1.5)),
            any::<bool>().prop_map(Value::from)
        ];
        leaf.prop_recursive(4, 40, 6, move |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..6).prop_map(Value::from),
                prop::collection::vec((text(), inner), 0..6).prop_map(Value::from_iter),
            ]
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]
        #[test]
        fn whatever_is_written_reads_back_the_same_and_cannot_command_a_terminal(value in any_value()) {
            let root = json!({ "tenants": { "a": value } });
            let text = document(&root);
            prop_assert!(!text.contains(|c| c != '\n' && acts(c)));
            prop_assert_eq!(crate::toml_json::parse(&text).map(Value::from), Ok(root));
        }
    }
}
