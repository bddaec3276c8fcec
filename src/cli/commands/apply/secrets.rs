//! A file's secrets, which it names and never holds.

use std::path::Path;

use serde_json::Value;

use crate::text_file;

/// The way to each table that can have one, where `*` is any key, and its field.
const PLACES: [(&[&str], &str); 6] = [
    (&["tenants", "*", "settings", "backend"], "secret"),
    (&["tenants", "*", "clients", "*"], "client_secret"),
    (&["tenants", "*", "providers", "*"], "client_secret"),
    (&["tenants", "*", "providers", "*"], "jwt_validation_secret"),
    (&["tenants", "*", "providers", "*"], "private_key"),
    (&["tenants", "*", "webhooks", "*"], "secret"),
];
const RULE: &str = r#"it must be { env = "NAME" } or { file = "PATH" }, so that the secret itself is not in this file"#;

/// Puts each secret in place of its name. One that cannot be read is left out, and is a mistake in the table at these keys.
pub(super) fn fill_in(configuration: &mut Value, folder: &Path) -> Vec<(Vec<String>, String)> {
    let mut mistakes = Vec::new();
    for (way, field) in PLACES {
        for (keys, table) in tables_at(configuration, way) {
            let Some(table) = table.as_object_mut() else { continue };
            match table.remove(field).map(|source| read(&source, folder)) {
                Some(Ok(secret)) => drop(table.insert(field.to_owned(), secret.into())),
                Some(Err(problem)) => mistakes.push((keys, format!("{field}: {problem}"))),
                None => {}
            }
        }
    }
    mistakes
}

fn tables_at<'a>(root: &'a mut Value, way: &[&str]) -> Vec<(Vec<String>, &'a mut Value)> {
    way.iter().fold(vec![(Vec::new(), root)], |tables, wanted| {
        let inner = tables.into_iter().flat_map(|(keys, table)| {
            let members =
                table.as_object_mut().into_iter().flatten().filter(|(key, _)| *wanted == "*" || key == wanted);
            members.map(move |(key, value)| ([&keys[..], std::slice::from_ref(key)].concat(), value))
        });
        inner.collect()
    })
}

/// A path is taken from the folder of the file that names it.
fn read(source: &Value, folder: &Path) -> Result<String, String> {
    // It holds nothing, and removes a provider's.
    if source == "" {
        return Ok(String::new());
    }
    let only = source.as_object().filter(|members| members.len() == 1).and_then(|members| members.iter().next());
    let (secret, origin) = match only.and_then(|(kind, name)| Some((kind.as_str(), name.as_str()?))) {
        Some(("env", name)) if !name.is_empty() && !name.contains(['=', '\0']) => {
            let origin = if may_be_secret(name) { "its variable".to_owned() } else { format!("the variable {name}") };
            let value = std::env::var(name).map_err(|_| format!("{origin} is not set, or is not UTF-8"))?;
            (value.trim().to_owned(), origin)
        }
        Some(("file", name)) => {
            let path = folder.join(name);
            if may_be_secret(name) && !path.exists() {
                return Err("there is no such file".to_owned());
            }
            (text_file::read(&path).map_err(|error| error.to_string())?.to_string(), path.display().to_string())
        }
        _ => return Err(RULE.to_owned()),
    };
    if secret.is_empty() { Err(format!("{origin} is empty")) } else { Ok(secret) }
}

/// Someone may have put the secret where its name belongs, and an error must not repeat it. A name has no long run of
/// letters and digits.
fn may_be_secret(name: &str) -> bool {
    name.starts_with("qcs_")
        || name.starts_with("whsec_")
        || name.split(['_', '/', '.', '-']).any(|word| word.len() >= 16)
}
