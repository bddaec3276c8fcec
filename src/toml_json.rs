//! TOML as the JSON that it stands for.

use serde_json::{Map, Number, Value};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::text_file::line_at;

/// It never quotes the text, which may be secret.
#[derive(Debug, PartialEq)]
pub struct Error {
    pub line: usize,
    pub message: String,
}

/// A date or a time becomes its text. A whole number may be as large as JSON's here, which TOML's are not.
pub fn parse(text: &str) -> Result<Map<String, Value>, Error> {
    let error =
        |(offset, message): (usize, &str)| Error { line: line_at(text.as_bytes(), offset), message: message.into() };
    let root = DeTable::parse(text).map_err(|it| error((it.span().map_or(0, |span| span.start), it.message())))?;
    table(root.get_ref()).map_err(error)
}

type Converted<T> = Result<T, (usize, &'static str)>;

fn table(members: &DeTable<'_>) -> Converted<Map<String, Value>> {
    members.iter().map(|(key, inner)| Ok((key.get_ref().to_string(), value(inner)?))).collect()
}

fn value(spanned: &Spanned<DeValue<'_>>) -> Converted<Value> {
    let number =
        |number: Option<Number>| number.map(Value::from).ok_or((spanned.span().start, "the number is out of range"));
    match spanned.get_ref() {
        DeValue::String(text) => Ok(text.as_ref().into()),
        DeValue::Integer(it) => number(i128::from_str_radix(it.as_str(), it.radix()).ok().and_then(Number::from_i128)),
        DeValue::Float(it) => number(it.as_str().parse().ok().and_then(Number::from_f64)),
        DeValue::Boolean(switch) => Ok((*switch).into()),
        DeValue::Datetime(time) => Ok(time.to_string().into()),
        DeValue::Array(items) => items.iter().map(value).collect(),
        DeValue::Table(members) => table(members).map(Value::from),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_spelling_of_a_number_is_read_and_one_that_json_lacks_is_refused_by_line() {
        let numbers = parse("n = [1_000, +1, -1, 0xff, 18446744073709551615, 1_0.5e1]").unwrap();
        assert_eq!(numbers["n"], json!([1000, 1, -1, 255, u64::MAX, 105.0]));
        for number in ["inf", "nan", "18446744073709551616"] {
            assert_eq!(parse(&format!("\nn = {number}")).unwrap_err().line, 2, "{number}");
        }
    }
}
