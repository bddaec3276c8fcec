//! Finding the users in CSV as spreadsheets and databases save it.

use std::collections::BTreeSet;

use serde_json::Value;

use super::Row;
use super::columns::{Columns, Field};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How far down the header may be, below a title.
const TITLE_ROWS: usize = 30;
const NO_HEADER: &str = "it is not JSON, nor CSV with users below a header that names their address or username; \
    --column NAME=email says which column that is";

struct Line {
    number: usize,
    cells: Vec<String>,
    /// A quote was opened and not closed, so that later lines have become part of a cell.
    runs_on: bool,
}

struct Header {
    delimiter: u8,
    /// Zero if the file has none of its own.
    line: usize,
    names: Vec<String>,
}

pub fn read(text: &str, columns: &mut Columns) -> Result<Vec<Row>, String> {
    if text.is_empty() {
        return Err("it is empty, so it is not JSON or CSV".to_owned());
    }
    let header = find_header(text, columns).or_else(|| firebase_header(text)).ok_or(NO_HEADER)?;
    let mut seen = BTreeSet::new();
    if let Some(name) = header.names.iter().find(|name| !name.is_empty() && !seen.insert(name.to_lowercase())) {
        return Err(format!("line {}: two columns are named {name:?}", header.line));
    }
    let body = lines(text, header.delimiter).filter(|line| line.number > header.line && line.cells != header.names);
    let mut rows: Vec<_> = body.filter(|line| !is_decoration(line)).map(|line| row(line, &header)).collect();
    columns.fill_verification(header.names, &mut rows);
    if rows.is_empty() { Err(NO_HEADER.to_owned()) } else { Ok(rows) }
}

/// An empty row, or the rule and the count that a database's shell prints.
fn is_decoration(line: &Line) -> bool {
    let is_count =
        |cell: &str| cell.starts_with('(') && [" row)", " rows)", " affected)"].iter().any(|it| cell.ends_with(it));
    line.cells.iter().all(|cell| is_count(cell) || cell.bytes().all(|byte| b"-+= ".contains(&byte)))
}

/// The first of the rows that name the most fields, with any delimiter. Excel's `sep=` line is thus only a title.
fn find_header(text: &str, columns: &mut Columns) -> Option<Header> {
    let mut best = None;
    for delimiter in DELIMITERS {
        for Line { number, cells, .. } in lines(text, delimiter).take(TITLE_ROWS) {
            let is_data = cells.iter().any(|cell| cell.contains('@'));
            if is_data && best.is_some() {
                break;
            }
            let fields: Vec<_> = cells.iter().map(|cell| columns.meaning(cell).0).collect();
            let score = (fields.iter().filter(|field| **field != Field::Unknown).count(), cells.len());
            let names_people = fields.iter().any(|field| matches!(field, Field::Email | Field::Username));
            if names_people && !is_data && best.as_ref().is_none_or(|(most, _)| score > *most) {
                best = Some((score, Header { delimiter, line: number, names: cells }));
            }
        }
    }
    best.map(|(_, header)| header)
}

/// `firebase auth:export` writes no header.
fn firebase_header(text: &str) -> Option<Header> {
    let first = lines(text, b',').next()?.cells;
    let mut names = ["localId", "email", "emailVerified", "passwordHash", "salt", "displayName", "photoUrl"]
        .map(String::from)
        .to_vec();
    for provider in ["google", "facebook", "twitter", "github"] {
        names.extend(["id", "email", "name", "photo"].map(|part| format!("{provider}_{part}")));
    }
    names.extend(["createdAt", "lastSignedInAt", "phoneNumber", "disabled", "customAttributes"].map(String::from));
    names.resize(names.len().max(first.len()), String::new());
    let fits = first.len() >= 26 && ["true", "false"].contains(&first[2].as_str());
    fits.then_some(Header { delimiter: b',', line: 0, names })
}

fn lines(text: &str, delimiter: u8) -> impl Iterator<Item = Line> {
    let mut builder = csv::ReaderBuilder::new();
    let mut reader = builder.has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes());
    let (mut record, mut number, mut start) = (csv::StringRecord::new(), 1, 0);
    std::iter::from_fn(move || {
        // Rows of any length from a string in memory leave it no way to fail.
        reader.read_record(&mut record).ok()?.then_some(())?;
        let raw = text.get(start..usize::try_from(reader.position().byte()).ok()?)?;
        let own = raw.trim_start_matches('\n');
        let line = Line {
            number: number + raw.len() - own.len(),
            cells: record.iter().map(|cell| unwrapped(cell).to_owned()).collect(),
            runs_on: own.trim_end().contains('\n') && own.matches('"').count() % 2 == 1,
        };
        (number, start) = (number + raw.matches('\n').count(), start + raw.len());
        Some(line)
    })
}

/// Without the `="…"` that keeps a cell as text in Excel, or the quotes that a space after the delimiter hid.
fn unwrapped(cell: &str) -> &str {
    let quoted = cell.strip_prefix('=').or(cell.strip_prefix(' ')).map(str::trim);
    quoted.and_then(|it| it.strip_prefix('"')?.strip_suffix('"')).unwrap_or(cell).trim()
}

fn row(Line { number, cells, runs_on }: Line, header: &Header) -> Row {
    let filled = || cells.iter().enumerate().filter(|(_, cell)| !["", "NULL", "null", "\\N"].contains(&cell.as_str()));
    let has_address = cells.iter().any(|cell| cell.contains('@'));
    // Two stray quotes make one cell of the rows between them.
    let is_row =
        |line: &str| line.contains('@') && line.split(char::from(header.delimiter)).count() >= header.names.len();
    let has_rows = header.names.len() > 1 && cells.iter().any(|cell| cell.lines().skip(1).any(is_row));
    let fault = if runs_on || has_rows {
        Some("a quote is not closed")
    } else if filled().any(|(at, _)| at >= header.names.len()) {
        Some("it has more cells than the header; put a cell that holds the delimiter in quotes")
    } else if cells.len() < header.names.len()
        && header.line > 0
        && header.delimiter != b'\t'
        && header.names[cells.len()..].iter().any(|name| !name.is_empty())
    {
        // Tabs at the end of a line are lost as white space.
        Some("it has fewer cells than the header")
    } else {
        (header.names.len() > 2 && filled().count() == 1 && !has_address).then_some("one cell alone is not a user")
    };
    // Auth0 puts an apostrophe before each text, so that no spreadsheet takes it for a formula.
    let is_guarded = cells.iter().any(|cell| cell.starts_with('\'') && cell.contains('@'));
    let fields = filled().map(|(at, cell)| {
        let name = header.names.get(at).filter(|name| !name.is_empty()).cloned();
        let text = cell.strip_prefix('\'').filter(|_| is_guarded).unwrap_or(cell);
        (name.unwrap_or_else(|| format!("column {}", at + 1)), Value::from(text))
    });
    Row { line: number, fields: fields.collect(), fault: fault.map(str::to_owned) }
}
