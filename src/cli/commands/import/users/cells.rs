//! Values as exports and spreadsheets write them. No error quotes one.

use std::time::SystemTime;

use quorate_service::identity::ImportedUser;
use serde_json::{Map, Value};

/// Beyond this, JavaScript would read an id as another.
const MAX_EXACT_NUMBER: u64 = 1 << 53;
const QUOTES: [char; 2] = ['"', '\''];

pub fn is_blank(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::String(text) => text.trim().is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(members) => members.is_empty(),
        Value::Bool(_) | Value::Number(_) => false,
    }
}

pub fn text(value: &Value) -> Result<String, &'static str> {
    match value {
        Value::String(text) => Ok(text.trim().to_owned()),
        Value::Number(number) => Ok(number.to_string()),
        _ => Err("it must be text"),
    }
}

/// A cell may have been wrapped by hand.
pub fn one_line(value: &Value) -> Result<String, &'static str> {
    Ok(text(value)?.replace(['\n', '\t'], " "))
}

/// A cell has no type, so plain digits are taken for a number. `007` stays text, and `7.0` is how some tools write 7.
pub fn id(text: &str) -> Value {
    let digits = text.strip_suffix(".0").unwrap_or(text);
    let number = digits.parse::<u64>().ok().filter(|it| it.to_string() == digits && *it <= MAX_EXACT_NUMBER);
    number.map_or_else(|| text.into(), Value::from)
}

/// Also from `mailto:ada@example.com` and `Ada <ada@example.com>`.
pub fn address(value: &Value) -> Result<String, &'static str> {
    let text = text(value)?;
    let bracketed = text.strip_suffix('>').and_then(|rest| rest.split_once('<')).map(|(_, address)| address);
    let address = bracketed.unwrap_or(&text).trim_matches(['\u{200b}', '\u{200e}', '\u{200f}', '\u{feff}']);
    Ok(address.strip_prefix("mailto:").unwrap_or(address).to_owned())
}

/// Excel writes these in its user's language.
pub fn truth(value: &Value) -> Result<bool, &'static str> {
    let local = || match value.as_str()?.trim().to_lowercase().as_str() {
        "x" | "on" | "ja" | "j" | "oui" | "sí" | "si" | "wahr" | "vrai" | "verdadero" | "verdadeiro" | "vero"
        | "waar" => Some(true),
        "off" | "nein" | "non" | "falsch" | "faux" | "falso" | "onwaar" => Some(false),
        _ => None,
    };
    ImportedUser::truth(value).or_else(local).ok_or("it must be true or false, yes or no, or 1 or 0")
}

/// Whether a column such as `deleted_at` has a time. Databases and languages each have their own way to say none.
pub fn has_happened(value: &Value) -> Result<bool, &'static str> {
    let time = value.as_str().map_or_else(|| value.to_string(), str::to_lowercase);
    let word = time.trim_matches(|c: char| !c.is_alphanumeric());
    let is_none = ["", "null", "none", "nil", "never", "n/a", "na", "nat"].contains(&word)
        || ["0000-00-00", "0001-01-01"].iter().any(|zero| time.contains(zero));
    truth(value).or(match is_none || time.contains(|c: char| c.is_ascii_digit()) {
        true => Ok(!is_none),
        false => Err("it must be a time, or empty"),
    })
}

/// A column such as `deactivated` says whether in one system, and when in another.
pub fn truth_or_time(value: &Value) -> Result<bool, &'static str> {
    // With fewer digits it is some code, such as 2 or -1, whose meaning is not known.
    let is_time = text(value).is_ok_and(|text| text.bytes().filter(u8::is_ascii_digit).count() >= 5);
    if is_time { has_happened(value) } else { truth(value) }
}

/// Whether a time is today or later. Its zone is not read, so a lock that ends today still counts.
pub fn is_not_over(value: &Value) -> Result<bool, &'static str> {
    let (time, now) = (text(value)?, humantime::format_rfc3339_seconds(SystemTime::now()).to_string());
    let is_date = |date: &&str| {
        date.bytes().zip(b"0000-00-00").all(|(it, like)| it == *like || (it.is_ascii_digit() && *like == b'0'))
    };
    // The order of day and month is in doubt in any other form, which matters only within this year.
    let is_year = |part: &&str| part.len() == 4 && part.parse::<u16>().is_ok_and(|year| year >= 1900);
    let year = time.split([' ', '/', '.', '-', ',']).find(is_year);
    match (time.get(..10).filter(is_date), year) {
        (Some(date), _) => Ok(Some(date) >= now.get(..10)),
        (None, Some(_)) if year != now.get(..4) => Ok(year > now.get(..4)),
        _ if time == "infinity" => Ok(true),
        _ => Err("it must start with a date such as 2030-12-31"),
    }
}

/// From an array, or from text: JSON, PostgreSQL's `{a,b}`, or names between `;`, `|`, line ends or else commas.
pub fn list(value: &Value) -> Result<Vec<String>, &'static str> {
    let names = match value {
        Value::Array(items) => {
            let name = |item: &Value| text(item.get("name").or(item.get(0)).unwrap_or(item));
            items.iter().map(name).collect::<Result<_, _>>().map_err(|_| "it must be a list of names")?
        }
        other => {
            let cell = text(other)?;
            if let Ok(array @ Value::Array(_)) = serde_json::from_str(&cell) {
                return list(&array);
            }
            let within = |open, close| cell.strip_prefix(open).and_then(|rest: &str| rest.strip_suffix(close));
            let inner = within('{', '}').or(within('[', ']'));
            inner.and_then(quoted_names).unwrap_or_else(|| {
                let names = inner.unwrap_or(&cell);
                // A directory's names, such as `CN=Staff,DC=example`, have commas of their own.
                let commas = !names.contains([';', '|', '\n', '=']);
                let names = names.split(|c| matches!(c, ';' | '|' | '\n') || (commas && c == ','));
                names.map(|name| name.trim().to_owned()).collect()
            })
        }
    };
    Ok(names.into_iter().filter(|name| !name.is_empty()).collect())
}

/// What stands between the brackets of PostgreSQL's or Python's lists, where a name in quotes may have a comma.
/// None if no name is in quotes, or one is not closed.
fn quoted_names(list: &str) -> Option<Vec<String>> {
    list.split(',').find(|name| name.trim_start().starts_with(QUOTES))?;
    let (mut names, mut name, mut quote, mut rest) = (Vec::new(), String::new(), None, list.chars());
    while let Some(c) = rest.next() {
        match quote {
            Some(_) if c == '\\' => name.extend(rest.next()),
            Some(open) if c == open => quote = None,
            None if QUOTES.contains(&c) && name.trim().is_empty() => quote = Some(c),
            None if matches!(c, ',' | ';') => names.push(std::mem::take(&mut name)),
            _ => name.push(c),
        }
    }
    let names = names.iter().chain([&name]).map(|name| name.trim().to_owned());
    quote.is_none().then(|| names.collect())
}

/// An object, or the JSON of one.
pub fn object(value: &Value) -> Option<Map<String, Value>> {
    value.as_object().cloned().or_else(|| serde_json::from_str(value.as_str()?).ok())
}
