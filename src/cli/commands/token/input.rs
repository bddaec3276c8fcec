//! Getting the token that is to be inspected.

use std::error::Error;
use std::io::{self, BufRead, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use quorate_service::Secret;

use crate::cli::prompt;
use crate::text_file;

const SOURCES: &str = "--file, standard input or an argument";
const MAX_BYTES: u64 = 1 << 20;
/// The command before it in a pipe may be slow.
const FIRST_LINE_WAIT: Duration = Duration::from_secs(60);
/// A script that merely left its input open must not hang.
const NEXT_LINE_WAIT: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Input {
    /// Here it stays in the shell's history, and other users can see it [default: standard input, or a hidden prompt]
    token: Option<String>,
    /// The file with the token to inspect. --token-file is for your own
    #[arg(long, value_name = "PATH", conflicts_with = "token")]
    file: Option<PathBuf>,
}

impl Input {
    pub fn read(self) -> Result<Secret, Box<dyn Error>> {
        let text = match (self.token.filter(|token| token != "-"), self.file.filter(|path| path != Path::new("-"))) {
            (Some(word), _) if Path::new(&word).is_file() => return Err("that is a file; give it with --file".into()),
            (Some(token), _) => Secret::new(token),
            (_, Some(path)) => Secret::new(text_file::read(&path)?.to_string()),
            _ if io::stdin().is_terminal() => prompt::hidden("Token", SOURCES)?,
            _ => piped()?,
        };
        match bare(text.expose()) {
            "" => Err(format!("no token was given; use {SOURCES}").into()),
            token => Ok(Secret::new(token.to_owned())),
        }
    }
}

fn piped() -> io::Result<Secret> {
    let (sender, lines) = mpsc::sync_channel(1);
    let read = move || io::stdin().lock().take(MAX_BYTES).split(b'\n').try_for_each(|line| sender.send(line));
    std::thread::Builder::new().name("stdin".into()).spawn(read)?;
    let mut text = String::new();
    loop {
        match lines.recv_timeout(if text.trim_end().is_empty() { FIRST_LINE_WAIT } else { NEXT_LINE_WAIT }) {
            Ok(line) => text.extend([&*String::from_utf8_lossy(&line?), "\n"]),
            Err(RecvTimeoutError::Timeout | RecvTimeoutError::Disconnected) => return Ok(Secret::new(text)),
        }
        if text.trim_start().is_empty() {
            text.clear();
        }
    }
}

/// Without what is copied along with a token, from a header or from JSON.
fn bare(text: &str) -> &str {
    let edge = |c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}');
    ["authorization:", "bearer ", "dpop "].iter().fold(text.trim_matches(edge), |text, label| {
        match text.split_at_checked(label.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(label) => rest.trim_matches(edge),
            _ => text,
        }
    })
}
