//! Finding the users in JSON, each with the line that it starts on.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::Row;

/// The members under which exports put their list, in lower case.
const LISTS: [&str; 8] = ["users", "aspnetusers", "auth.users", "data", "items", "results", "rows", "value"];
const SHAPES: &str = r#"it must be an array of users, {"users": [...]}, or one user on each line"#;

/// A table's first heading may be in brackets too.
pub fn is_json(text: &str) -> bool {
    let text = text.trim_start();
    let list = text.strip_prefix('[');
    text.starts_with('{') || list.is_some_and(|rest| !rest.trim_start().starts_with(char::is_alphabetic))
}

/// The users, and the other members of the object that their list is in.
pub fn read(text: &str) -> Result<(Vec<Row>, Map<String, Value>), String> {
    let not_json = |error: serde_json::Error| format!("it is not JSON: {error}");
    let documents = serde_json::Deserializer::from_str(text).into_iter::<&RawValue>();
    let documents = documents.collect::<Result<Vec<_>, _>>().map_err(not_json)?;
    let (mut items, mut around) = (Vec::new(), Map::new());
    for &document in &documents {
        let mut members: BTreeMap<String, &RawValue> = serde_json::from_str(document.get()).unwrap_or_default();
        let is_user = members.keys().any(|name| ["email", "username"].contains(&name.to_lowercase().as_str()));
        let is_list = |name: &String, value: &RawValue| {
            !is_user && LISTS.contains(&name.to_lowercase().as_str()) && value.get().starts_with('[')
        };
        let list = members.extract_if(.., |name, value| is_list(name, value)).next();
        match list.map(|(_, list)| list).or(Some(document).filter(|it| it.get().starts_with('['))) {
            Some(list) => {
                items.extend(serde_json::from_str::<Vec<&RawValue>>(list.get()).map_err(not_json)?);
                for (name, value) in members {
                    around.insert(name, serde_json::from_str(value.get()).map_err(not_json)?);
                }
            }
            None if documents.len() > 1 || document.get().contains('@') => items.push(document),
            None => return Err(SHAPES.to_owned()),
        }
    }
    Ok((rows(text, items)?, around))
}

/// `items` are parts of `text`, in its order.
pub fn rows(text: &str, items: Vec<&RawValue>) -> Result<Vec<Row>, String> {
    let (mut line, mut counted) = (1, 0);
    let rows = items.into_iter().enumerate().map(|(at, item)| {
        let offset = item.get().as_ptr().addr() - text.as_ptr().addr();
        line += text[counted..offset].matches('\n').count();
        counted = offset;
        match serde_json::from_str(item.get()) {
            Ok(Value::Object(fields)) => Ok(Row { line, fields, fault: None }),
            Ok(_) => Err(format!("on line {line}, user {} is not an object", at + 1)),
            Err(error) => Err(format!("the user on line {line} is not JSON: {error} of that user")),
        }
    });
    rows.collect()
}
