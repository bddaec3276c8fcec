//! The one reader of files that people write.
//!
//! Editors and shells add byte-order marks, UTF-16, CRLF and stray white space, and none of that changes what a file
//! means. What is ambiguous, such as a legacy code page, is refused. No error quotes the content, which may be secret.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

#[derive(Debug, thiserror::Error)]
#[error("cannot read {}: {problem}", path.display())]
pub struct Error {
    path: PathBuf,
    problem: Problem,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it is larger than {0} MiB")]
    TooLarge(usize),
    #[error("line {0} is not UTF-8; save the file as UTF-8")]
    NotUtf8(usize),
    #[error("its UTF-16 is damaged; save the file as UTF-8")]
    BadUtf16,
    #[error("it holds NUL characters, so it is binary or UTF-32; save the file as UTF-8 text")]
    NotText,
    #[error("TOML error on line {line}: {message}")]
    Toml { line: usize, message: String },
}

/// The text with `\n` for line ends, and no white space at either end.
pub fn read(path: &Path) -> Result<Zeroizing<String>, Error> {
    Ok(Zeroizing::new(read_up_to(path, 1)?.trim_matches(is_blank).to_owned()))
}

/// Leading lines are kept, so that a parser's errors name the true line.
pub fn read_up_to(path: &Path, max_mib: usize) -> Result<Zeroizing<String>, Error> {
    load(path, max_mib).map_err(|problem| Error { path: path.to_owned(), problem })
}

pub fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<T, Error> {
    let parse = |text: Zeroizing<String>| {
        toml::from_str(&text).map_err(|error| {
            let line = line_at(text.as_bytes(), error.span().map_or(0, |span| span.start));
            Problem::Toml { line, message: error.message().to_owned() }
        })
    };
    load(path, 1).and_then(parse).map_err(|problem| Error { path: path.to_owned(), problem })
}

fn load(path: &Path, max_mib: usize) -> Result<Zeroizing<String>, Problem> {
    let mut bytes = Zeroizing::new(Vec::new());
    File::open(path)?.take((max_mib << 20) as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > max_mib << 20 { Err(Problem::TooLarge(max_mib)) } else { decode(&bytes) }
}

/// Leading lines are kept, so that line numbers stay true.
fn decode(bytes: &[u8]) -> Result<Zeroizing<String>, Problem> {
    let text = Zeroizing::new(match bytes {
        // Without a mark, UTF-16 shows in the zero half of its first character.
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => str::from_utf8(bytes).map_err(|error| Problem::NotUtf8(line_at(bytes, error.valid_up_to())))?.to_owned(),
    });
    if text.contains('\0') {
        return Err(Problem::NotText);
    }
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(is_blank);
    let lines = text.split('\n').flat_map(|line| line.trim_end_matches('\r').split('\r'));
    Ok(Zeroizing::new(lines.map(|line| line.trim_end_matches(is_blank)).collect::<Vec<_>>().join("\n")))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Problem> {
    let (pairs, []) = bytes.as_chunks() else { return Err(Problem::BadUtf16) };
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().map_err(|_| Problem::BadUtf16)
}

/// White space, the invisible marks that pasting leaves, and the end-of-file mark of DOS.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
}

/// The number, from 1, of the line that holds this byte.
pub fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + bytes.iter().take(offset).filter(|byte| **byte == b'\n').count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_a_text_reads_the_same() {
        for text in ["a = 'é'\nb = 2", "\u{feff}a = 'é' \r\nb = 2\r\n\r\n", "a = 'é'\u{a0}\rb = 2\r\u{1a}"] {
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
            for bytes in [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(*decode(&bytes).unwrap(), "a = 'é'\nb = 2", "from {}", bytes.escape_ascii());
            }
        }
    }

    #[test]
    fn what_would_take_a_guess_is_refused() {
        assert!(matches!(decode(b"a = 1\nb = 'caf\xe9'"), Err(Problem::NotUtf8(2))));
        assert!(matches!(decode(b"\xff\xfea\0b"), Err(Problem::BadUtf16)));
        assert!(matches!(decode(b"\xff\xfe\0\0a\0\0\0"), Err(Problem::NotText)));
    }

    #[test]
    fn a_huge_file_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(1 << 30).unwrap();
        assert!(matches!(load(file.path(), 1), Err(Problem::TooLarge(1))));
    }
}
