//! Markdown tables that also line up in a terminal.

use std::ops::Range;

/// The columns in `numbers` are aligned to the right. Without rows there is no table.
pub fn markdown<const N: usize>(headings: [&str; N], numbers: Range<usize>, rows: &[[String; N]]) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let headings = headings.map(str::to_owned);
    let width = |at: usize| rows.iter().chain([&headings]).map(|row| row[at].chars().count()).max().unwrap_or(1);
    let rule = std::array::from_fn(|at| "-".repeat(width(at) - 1) + if numbers.contains(&at) { ":" } else { "-" });
    let cell = |(at, text): (usize, &String)| match (numbers.contains(&at), width(at)) {
        (true, width) => format!("| {text:>width$} "),
        (false, width) => format!("| {text:width$} "),
    };
    let line = |row: &[String; N]| row.iter().enumerate().map(cell).collect::<String>() + "|\n";
    [&headings, &rule].into_iter().chain(rows).map(line).collect::<String>() + "\n"
}
