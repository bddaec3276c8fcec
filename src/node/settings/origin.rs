//! Where a setting was written, kept beside its text.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;

/// One source's texts, by field.
pub(super) type Layer = HashMap<&'static str, (String, Origin)>;

/// A setting as the user wrote it, for an error to point at.
#[derive(Debug, Clone)]
pub enum Origin {
    Flag(String),
    Variable(String),
    Key(String, PathBuf),
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flag(name) => write!(f, "--{name}"),
            Self::Variable(name) => f.write_str(name),
            Self::Key(key, file) => write!(f, "`{key}` in {}", file.display()),
        }
    }
}
