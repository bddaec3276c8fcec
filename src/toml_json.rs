//! TOML as the JSON that it stands for.

use serde_json::Value as Json;
use toml::Value as Toml;

/// A date or a time becomes its text.
pub fn json(value: Toml) -> Result<Json, &'static str> {
    Ok(match value {
        Toml::String(text) => text.into(),
        Toml::Integer(number) => number.into(),
        Toml::Float(number) => serde_json::Number::from_f64(number).ok_or("JSON has no inf or nan")?.into(),
        Toml::Boolean(switch) => switch.into(),
        Toml::Datetime(time) => time.to_string().into(),
        Toml::Array(items) => Json::Array(items.into_iter().map(json).collect::<Result<_, _>>()?),
        Toml::Table(table) => {
            let members = table.into_iter().map(|(key, value)| json(value).map(|value| (key, value)));
            Json::Object(members.collect::<Result<_, _>>()?)
        }
    })
}
