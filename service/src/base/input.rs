//! Checks on the fields of a request. A refusal names the field and its rule.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::error::Error;
use super::secret::Secret;

const MAX_LIST_ITEMS: usize = 200;
const MIN_PASSWORD_CHARACTERS: usize = 8;
const MAX_PASSWORD_BYTES: usize = 1024;
const MAX_OVERLAP_S: u64 = 30 * 86_400;

/// The rule that [`is_text`] checks.
pub(crate) const TEXT: &str = "have 1 to 200 bytes and no control characters";
/// The rule that [`is_slug`] checks.
pub(crate) const SLUG: &str = "have 1 to 63 lower-case letters, digits, - or _, and start with a letter or digit";

/// The rule that [`is_word`] checks.
pub(crate) const WORD: &str = "have 1 to 255 ASCII characters, without spaces, quotes or backslashes";

/// Whether it will do as a scope (RFC 6749 §3.3) or an audience.
pub(crate) fn is_word(text: &str) -> bool {
    (1..=255).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte))
}

pub(crate) fn require(field: &str, holds: bool, rule: &str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Invalid(format!("{field}: it must {rule}"))) }
}

pub(crate) fn each(field: &str, items: &[String], holds: impl Fn(&str) -> bool, rule: &str) -> Result<(), Error> {
    require(field, items.len() <= MAX_LIST_ITEMS, &format!("have at most {MAX_LIST_ITEMS} items"))?;
    items.iter().enumerate().try_for_each(|(at, item)| {
        require(&format!("{field}[{at}]"), holds(item), rule)?;
        require(&format!("{field}[{at}]"), !items[..at].contains(item), "not repeat an earlier item")
    })
}

/// Whether `text` will do as a name that people read.
pub(crate) fn is_text(text: &str) -> bool {
    is_line(text, 200)
}

pub(crate) fn is_line(text: &str, most: usize) -> bool {
    !text.trim().is_empty() && text.len() <= most && !text.contains(char::is_control)
}

/// Whether `id` can stand in a path or a cookie's name as it is.
pub(crate) fn is_slug(id: &str) -> bool {
    let plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    id.len() <= 63
        && id.bytes().next().is_some_and(plain)
        && id.bytes().all(|byte| plain(byte) || b"-_".contains(&byte))
}

/// Whether a client of this id can be named in a service token.
pub fn is_service_name(name: &str) -> bool {
    (1..=50).contains(&name.len()) && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-'))
}

pub(crate) fn check_new_password(password: &Secret) -> Result<(), Error> {
    let password = password.expose();
    if password.chars().count() < MIN_PASSWORD_CHARACTERS || password.len() > MAX_PASSWORD_BYTES {
        let (least, most) = (MIN_PASSWORD_CHARACTERS, MAX_PASSWORD_BYTES);
        let rule = format!("a password must have at least {least} characters and at most {most} bytes");
        return Err(Error::Invalid(rule));
    }
    Ok(())
}

/// For how long a secret that is replaced goes on working.
pub(crate) fn overlap_ms(keep_previous_for: u64) -> Result<u64, Error> {
    require("keep_previous_for", keep_previous_for <= MAX_OVERLAP_S, "be at most 30 days")?;
    Ok(keep_previous_for * 1000)
}

/// Tells a field that is null from one that is absent.
pub(crate) fn present<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<Option<T>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

/// Records keep an absent text as an empty one.
pub(crate) fn given(text: &str) -> Option<String> {
    Some(text.to_owned()).filter(|text| !text.is_empty())
}

/// Reads fields whose shape could not be known when the request was parsed.
pub(crate) fn parse<T: DeserializeOwned>(fields: Value) -> Result<T, Error> {
    serde_path_to_error::deserialize(fields).map_err(|error| Error::Invalid(error.to_string()))
}

/// Whether a list with spaces between its items, such as a scope, has this one.
pub fn has_word(list: &str, word: &str) -> bool {
    list.split(' ').any(|own| own == word)
}
