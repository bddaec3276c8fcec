//! Why a data folder cannot be used. Each message names the cause and the remedy.

use std::io;
use std::path::{Path, PathBuf};

/// A reason to stop the node. None of these is the outcome of a command.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the data folder {0} is in use by another process; stop that process, or give this node its own folder")]
    InUse(PathBuf),
    #[error("the data folder {0} was made with a different cluster secret; start the node with that cluster's secret")]
    WrongSecret(PathBuf),
    #[error(
        "the data folder {path} belongs to the node named {owner:?}, not {name:?}; \
         use that name, or give this node its own folder"
    )]
    WrongName { path: PathBuf, owner: String, name: String },
    #[error("{path} is in a newer format (version {version}) than this release reads; run a newer release")]
    NewerFormat { path: PathBuf, version: u8 },
    #[error(
        "{path} is damaged: {detail}. If a majority of the other members is healthy, move this node's data folder \
         aside and start it with an empty one: it will rejoin and catch up. Otherwise restore a backup"
    )]
    Damaged { path: PathBuf, detail: String },
    #[error("no node can run on the data folder {path}: {why}")]
    Condemned { path: PathBuf, why: String },
    #[error("the data folder {0} already belongs to a cluster or holds other files; restore into an empty one")]
    NotEmpty(PathBuf),
    #[error("the data folder {0} holds no cluster's state")]
    Empty(PathBuf),
    #[error("the backup cannot be used: {0}")]
    Backup(String),
    #[error("cannot decode {what}: {detail}. A newer release probably wrote it; upgrade this node")]
    Undecodable { what: String, detail: String },
    #[error(
        "cannot use {path}: {cause}. Check the disk, its free space and its permissions, then start the node again"
    )]
    Io { path: PathBuf, cause: io::Error },
}

impl Error {
    pub(crate) fn damaged(path: &Path, detail: impl ToString) -> Self {
        Self::Damaged { path: path.to_owned(), detail: detail.to_string() }
    }

    /// Classifies a failure to read frames from a file that must exist.
    pub(crate) fn reading(path: &Path, cause: io::Error) -> Self {
        if let Some(version) = crate::frame::newer_format(&cause) {
            return Self::NewerFormat { path: path.to_owned(), version };
        }
        match cause.kind() {
            io::ErrorKind::NotFound => Self::damaged(path, "it is missing"),
            io::ErrorKind::UnexpectedEof => Self::damaged(path, "it ends too early"),
            io::ErrorKind::InvalidData => Self::damaged(path, cause),
            _ => Self::Io { path: path.to_owned(), cause },
        }
    }
}

/// Names the file that an I/O error is about.
pub(crate) trait At<T> {
    fn at(self, path: &Path) -> Result<T, Error>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T, Error> {
        self.map_err(|cause| Error::Io { path: path.to_owned(), cause })
    }
}
