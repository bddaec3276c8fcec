//! The `--config` file. Each value becomes the text that its flag would take, so that one parser checks both.

use std::path::Path;

use serde_json::Value;

use super::origin::Layer;
use super::value::Shape;
use super::{DECLARATIONS, Error, Origin};
use crate::{text_file, toml_json};

pub(super) fn read(path: &Path) -> Result<Layer, Error> {
    let mut layer = Layer::new();
    let unreadable = |toml_json::Error { line, message }| {
        Error::Conflict(format!("cannot read {}: TOML error on line {line}: {message}", path.display()))
    };
    for (key, value) in toml_json::parse(&text_file::read_up_to(path, 1)?).map_err(unreadable)? {
        let field = key.replace('-', "_");
        let origin = Origin::Key(key, path.to_owned());
        let Some(setting) = DECLARATIONS.iter().find(|setting| setting.field == field) else {
            return Err(Error::Unknown(origin));
        };
        let invalid = |problem: &str| Error::Invalid { origin: origin.clone(), problem: problem.to_owned() };
        let text = text(value, setting.shape).map_err(invalid)?;
        if layer.insert(setting.field, (text, origin.clone())).is_some() {
            return Err(invalid("it is set twice, with dashes and with underscores"));
        }
    }
    Ok(layer)
}

fn text(value: Value, shape: Shape) -> Result<String, &'static str> {
    match (value, shape) {
        (Value::String(text), _) => Ok(text),
        (Value::Array(items), Shape::List) => {
            let items = items.into_iter().map(|item| text(item, Shape::Single));
            Ok(items.collect::<Result<Vec<_>, _>>()?.join(","))
        }
        (table @ Value::Object(_), Shape::Object) => Ok(table.to_string()),
        (_, Shape::List) => Err("must be an array of strings"),
        (_, Shape::Object) => Err("must be a table"),
        // One that has a point keeps it, so that a setting that takes whole numbers refuses it.
        (Value::Number(number), _) => Ok(number.to_string()),
        (Value::Bool(switch), Shape::Switch) => Ok(switch.to_string()),
        (_, Shape::Switch) => Err("must be true or false"),
        (_, Shape::Single) => Err("must be a string or a number"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_text(text: &str) -> Result<Layer, Error> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read(file.path())
    }

    #[test]
    fn arrays_tables_and_either_spelling_become_the_text_of_a_flag() {
        let text = "peers = ['a=h:1', 'b=h:2']\nallow-stale = true\nsession_ttl = 60\n[token-claims]\non = 2030-01-02";
        let layer = read_text(text).unwrap();
        let texts = ["peers", "allow_stale", "session_ttl", "token_claims"].map(|field| layer[field].0.as_str());
        assert_eq!(texts, ["a=h:1,b=h:2", "true", "60", r#"{"on":"2030-01-02"}"#]);
    }

    #[test]
    fn a_mistake_is_named() {
        for (text, named) in [
            ("session-ttl = 1\nsession_ttl = 2", "twice"),
            ("name = ['n1']", "`name`"),
            ("\n\nname = n1", "line 3"),
            ("bootstrap-password = 'x'", "no such setting"),
        ] {
            let error = read_text(text).unwrap_err().to_string();
            assert!(error.contains(named), "{error}");
        }
    }
}
