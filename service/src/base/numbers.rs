//! Refusing a number that would be stored as another. JSON sets no limit, but a parser keeps only 64 bits.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;
use serde_json::{Map, Number, Value};

/// From here on, a double cannot hold every whole number.
const LARGE: f64 = (1u64 << 53) as f64;

/// Refuses JSON with a large number whose digits would change. One with an exponent does not claim to be exact.
pub fn check_numbers(json: &str) -> Result<(), String> {
    let (mut in_string, mut escaped) = (false, false);
    let is_between_numbers = |character: char| {
        in_string ^= character == '"' && !escaped;
        escaped = character == '\\' && !escaped;
        in_string || !matches!(character, '0'..='9' | '-' | '+' | '.' | 'e' | 'E')
    };
    match json.split(is_between_numbers).find(|number| is_rounded(number)) {
        Some(number) => Err(format!("the number {number:.60} is too large to keep exactly; give it as a string")),
        None => Ok(()),
    }
}

fn is_rounded(text: &str) -> bool {
    let number = text.parse::<Number>().ok().filter(|number| number.is_f64() && !text.contains(['e', 'E']));
    let digits = if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text };
    number.and_then(|number| number.as_f64()).is_some_and(|kept| kept.abs() >= LARGE && kept.to_string() != digits)
}

/// Reads an object of the caller's own, if every number in it can be kept.
pub(crate) fn exact<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Map<String, Value>>, D::Error> {
    let raw = Box::<RawValue>::deserialize(deserializer)?;
    check_numbers(raw.get()).map_err(D::Error::custom)?;
    let value: Value = serde_json::from_str(raw.get()).map_err(D::Error::custom)?;
    Option::deserialize(value).map_err(D::Error::custom)
}

#[cfg(test)]
mod tests {
    use super::check_numbers;

    #[test]
    fn only_a_number_that_would_change_is_refused() {
        for kept in ["18446744073709551615", "-9223372036854775808", "100000000000000000000", "1.5e300", "0.1", "true"]
        {
            assert_eq!(check_numbers(&format!("[{kept}]")), Ok(()));
        }
        for rounded in ["18446744073709551617", "-9223372036854775809", "9007199254740993.0", "9007199254740992.5"] {
            assert!(check_numbers(&format!(r#"{{"a\\": [1, {rounded}]}}"#)).is_err(), "{rounded}");
            assert_eq!(check_numbers(&format!(r#"{{"a": "\" {rounded}"}}"#)), Ok(()));
        }
    }
}
