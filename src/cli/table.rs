//! Lays JSON out in columns, for people. Every cell is escaped, because its text comes from a server.

use serde_json::Value;

use crate::escape::escaped;

/// One row an item, under a heading for each of `fields`.
pub fn rows(items: &[Value], fields: &[&str]) -> String {
    let headings = fields.iter().map(|field| field.to_uppercase()).collect();
    let rows = items.iter().map(|item| fields.iter().map(|field| cell(&item[field])).collect());
    align(std::iter::once(headings).chain(rows).collect())
}

/// One line for each of `fields` that `item` has.
pub fn record(item: &Value, fields: &[&str]) -> String {
    align(fields.iter().filter_map(|field| Some(vec![(*field).to_owned(), cell(item.get(field)?)])).collect())
}

/// Never empty, so that no column is lost to `awk`.
pub fn cell(value: &Value) -> String {
    let text = match value {
        Value::Null => String::new(),
        Value::Bool(true) => "yes".to_owned(),
        Value::Bool(false) => "no".to_owned(),
        Value::String(text) => escaped(text),
        Value::Array(items) => items.iter().map(cell).collect::<Vec<_>>().join(","),
        other => escaped(other),
    };
    if text.is_empty() { "-".to_owned() } else { text }
}

fn align(rows: Vec<Vec<String>>) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let padded =
            row.iter().zip(&widths).map(|(cell, width)| cell.clone() + &" ".repeat(width - cell.chars().count()));
        padded.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn columns_line_up_and_no_cell_is_empty_or_acts() {
        let items = [json!({ "name": "zoë", "up": true, "tags": ["a", "b"] }), json!({ "name": "\u{1b}", "tags": [] })];
        assert_eq!(rows(&items, &["name", "up", "tags"]), "NAME    UP   TAGS\nzoë     yes  a,b\n\\u{1b}  -    -");
        assert_eq!(record(&items[0], &["name", "absent", "up"]), "name  zoë\nup    yes");
    }
}
