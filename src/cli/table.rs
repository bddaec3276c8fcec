//! Lays JSON out in columns, for people. Every cell is escaped, because its text comes from a server.

use std::io::Write;

use serde_json::Value;
use tabwriter::TabWriter;

use crate::escape::escaped;

/// One row an item, under a heading for each of `fields`.
pub fn rows(items: &[Value], fields: &[&str]) -> String {
    let headings = fields.iter().map(|field| field.to_uppercase()).collect();
    let rows = items.iter().map(|item| fields.iter().map(|field| cell(&item[field])).collect());
    align(std::iter::once(headings).chain(rows).collect())
}

/// One line for each of `fields` that `item` has.
pub fn record(item: &Value, fields: &[&str]) -> String {
    align(fields.iter().filter_map(|field| Some(vec![escaped(field), cell(item.get(field)?)])).collect())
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

/// Escaping has left no tab or line end in a cell.
fn align(rows: Vec<Vec<String>>) -> String {
    let mut table = TabWriter::new(Vec::new()).minwidth(0).padding(2);
    // Writing to memory cannot fail.
    let _ = rows.iter().try_for_each(|row| writeln!(table, "{}", row.join("\t")));
    let text = table.into_inner().unwrap_or_default();
    String::from_utf8_lossy(&text).lines().map(str::trim_end).collect::<Vec<_>>().join("\n")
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

    #[test]
    fn a_cell_cannot_begin_a_column_or_a_row() {
        let items = [json!({ "a": "x\ty\nz", "b": "end  " }), json!({ "a": "\u{202e}", "b": 1 })];
        assert_eq!(rows(&items, &["a", "b"]), "A         B\nx\\ty\\nz   end\n\\u{202e}  1");
    }

    #[test]
    fn narrow_columns_and_empty_tables_get_no_extra_space() {
        assert_eq!(rows(&[json!({ "a": 1, "b": 2 })], &["a", "b"]), "A  B\n1  2");
        assert_eq!(rows(&[], &["name", "up"]), "NAME  UP");
        assert_eq!(record(&json!({}), &["name"]), "");
    }

    #[test]
    fn a_wide_character_takes_two_places() {
        assert_eq!(rows(&[json!({ "name": "山田太", "up": true })], &["name", "up"]), "NAME    UP\n山田太  yes");
    }
}
