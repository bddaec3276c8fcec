//! An operator's commands, run as a script would run them: with no terminal, and with a home folder of their own.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use serde_json::Value;
use tokio::io::AsyncWriteExt;

use crate::{PATIENCE, command};

#[derive(Debug, Clone)]
pub struct Cli {
    binary: PathBuf,
    dir: PathBuf,
    env: BTreeMap<String, String>,
    input: Option<String>,
}

/// A command that has ended.
#[derive(Debug)]
pub struct Run {
    pub line: String,
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Cli {
    /// `dir` is both the working directory and the home folder.
    pub fn new(binary: impl Into<PathBuf>, dir: &Path, url: &str) -> Self {
        Self { binary: binary.into(), dir: dir.to_owned(), env: BTreeMap::new(), input: None }.env("QUORATE_URL", url)
    }

    pub fn env(&self, name: &str, value: &str) -> Self {
        let mut cli = self.clone();
        cli.env.insert(name.to_owned(), value.to_owned());
        cli
    }

    /// Standard input is a pipe that gives `text` and stays open. Without this, it is empty.
    pub fn input(&self, text: &str) -> Self {
        Self { input: Some(text.to_owned()), ..self.clone() }
    }

    /// The arguments are `line`, split at spaces.
    pub async fn run(&self, line: &str) -> Run {
        let mut command = tokio::process::Command::from(command(&self.binary));
        command.args(line.split(' ')).current_dir(&self.dir).kill_on_drop(true);
        command.env("HOME", &self.dir).env_remove("XDG_CONFIG_HOME").envs(&self.env);
        command.stdin(if self.input.is_some() { Stdio::piped() } else { Stdio::null() });
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().expect("start the command");
        let mut stdin = child.stdin.take();
        if let Some((stdin, text)) = stdin.as_mut().zip(self.input.as_ref()) {
            // A command that asks nothing may have ended already.
            let _ = stdin.write_all(text.as_bytes()).await;
        }
        let ended = tokio::time::timeout(PATIENCE, child.wait_with_output()).await;
        let output = ended.unwrap_or_else(|_| panic!("`quorate {line}` hangs")).expect("wait for the command");
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).expect("UTF-8"));
        Run { line: line.to_owned(), code: output.status.code(), stdout, stderr }
    }

    /// The output of a command that must succeed.
    pub async fn text(&self, line: &str) -> String {
        let run = self.run(line).await;
        assert_eq!(run.code, Some(0), "{run:#?}");
        run.stdout
    }

    /// The output, with `--json`, of a command that must succeed.
    pub async fn json(&self, line: &str) -> Value {
        let text = self.text(&format!("{line} --json")).await;
        serde_json::from_str(&text).unwrap_or_else(|error| panic!("`quorate {line}`: {error} in {text}"))
    }

    /// Asserts an orderly failure with no result, which ends in one line of error that has each of `phrases`.
    pub async fn refuses(&self, line: &str, phrases: &[&str]) -> Run {
        let run = self.run(line).await;
        assert!(matches!(run.code, Some(1 | 2)) && run.stdout.is_empty(), "{run:#?}");
        let error = run.stderr.lines().last().unwrap_or_default();
        assert!(error.starts_with("error: "), "{run:#?}");
        assert!(phrases.iter().all(|phrase| error.contains(phrase)), "expected {phrases:?}: {run:#?}");
        run
    }
}
