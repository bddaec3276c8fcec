//! Where backups are kept: a folder, or a bucket of an S3-compatible store.
//!
//! It moves bytes, and does not know what they mean. A backup appears under its name whole or not at all. Every call
//! ends within the store's timeout, and no error repeats what a server said, which can quote credentials.

mod bucket;
mod credentials;
mod folder;
mod name;
mod transport;

use std::fmt;
use std::io::{self, Read};
use std::path::PathBuf;
use std::time::Duration;

use bytes::{Buf, Bytes};
use futures_util::TryStreamExt;
use futures_util::stream::BoxStream;
use tokio::sync::mpsc;

pub use self::bucket::BucketOptions;
use self::bucket::{Bucket, BucketUpload};
pub use self::credentials::CREDENTIAL_VARIABLES;
use self::folder::{Folder, FolderUpload};
pub use self::name::BackupName;

/// As an operator writes it: a path, or `s3://BUCKET[/PREFIX]`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum BackupPlace {
    Folder(PathBuf),
    Bucket { name: String, prefix: String },
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BackupStoreError {
    #[error("{0}")]
    Settings(String),
    #[error("cannot {doing} {place}: {why}")]
    Failed { doing: &'static str, place: String, why: String },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StoredBackup {
    pub name: BackupName,
    pub bytes: u64,
    /// Unset for a file that is still being written, or that a crash left.
    pub whole: bool,
}

/// Clones share its connections.
#[derive(Clone)]
pub struct BackupStore {
    place: BackupPlace,
    kind: Kind,
    timeout: Duration,
}

#[derive(Clone)]
enum Kind {
    Folder(Folder),
    Bucket(Bucket),
}

/// A backup on its way in. It must be finished or aborted.
pub(crate) struct Upload<'a> {
    store: &'a BackupStore,
    target: Target,
}

enum Target {
    Folder(FolderUpload),
    Bucket(BucketUpload),
}

type Chunks = BoxStream<'static, io::Result<Bytes>>;

struct Download {
    chunks: mpsc::Receiver<Result<Bytes, BackupStoreError>>,
    chunk: Bytes,
}

impl BackupPlace {
    pub fn parse(text: &str) -> Result<Self, String> {
        // It is not quoted, in case it has a password.
        let malformed = || "must be a folder, or s3://BUCKET[/PREFIX] in letters, digits and . _ - = /".to_owned();
        let Some(rest) = text.strip_prefix("s3://") else {
            let is_path = !text.is_empty() && !text.contains("://") && !text.to_ascii_lowercase().starts_with("s3:");
            return is_path.then(|| Self::Folder(text.into())).ok_or_else(malformed);
        };
        let rest = rest.trim_end_matches('/');
        let is_plain = |segment: &str| {
            !["", ".", ".."].contains(&segment)
                && segment.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-=".contains(&byte))
        };
        let (name, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let bucket = Self::Bucket { name: name.to_owned(), prefix: prefix.to_owned() };
        rest.split('/').all(is_plain).then_some(bucket).ok_or_else(malformed)
    }

    /// The place above this one, and the last part of this one's path.
    pub fn split_last(&self) -> Option<(Self, &str)> {
        match self {
            Self::Folder(path) => Some((Self::Folder(path.parent()?.to_owned()), path.file_name()?.to_str()?)),
            Self::Bucket { prefix, .. } if prefix.is_empty() => None,
            Self::Bucket { name, prefix } => {
                let (prefix, last) = prefix.rsplit_once('/').unwrap_or(("", prefix));
                Some((Self::Bucket { name: name.clone(), prefix: prefix.to_owned() }, last))
            }
        }
    }
}

impl fmt::Display for BackupPlace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(path) => path.display().fmt(f),
            Self::Bucket { name, prefix } if prefix.is_empty() => write!(f, "s3://{name}"),
            Self::Bucket { name, prefix } => write!(f, "s3://{name}/{prefix}"),
        }
    }
}

impl fmt::Debug for BackupStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BackupStore({})", self.place)
    }
}

impl BackupStore {
    /// Touches nothing yet. `timeout` is for each call, of which none moves more than 8 MiB.
    pub fn new(place: BackupPlace, options: &BucketOptions, timeout: Duration) -> Result<Self, BackupStoreError> {
        let kind = match &place {
            BackupPlace::Folder(path) => Kind::Folder(Folder::new(path)),
            BackupPlace::Bucket { name, prefix } => {
                Kind::Bucket(Bucket::new(name, prefix, options).map_err(BackupStoreError::Settings)?)
            }
        };
        Ok(Self { place, kind, timeout })
    }

    pub fn place(&self) -> &BackupPlace {
        &self.place
    }

    /// The backups of every cluster, newest first. Whatever has another kind of name is left out.
    pub async fn list(&self) -> Result<Vec<StoredBackup>, BackupStoreError> {
        let mut stored = match &self.kind {
            Kind::Folder(folder) => self.within("list", folder.list()).await?,
            Kind::Bucket(bucket) => self.within("list", bucket.list()).await?,
        };
        stored.sort_by(|one, other| other.name.cmp(&one.name));
        Ok(stored)
    }

    /// A reader for a thread that may block, and the work that feeds it. If that work is dropped, the reader ends early.
    pub async fn open(
        &self,
        name: &str,
    ) -> Result<(impl Read + Send + use<>, impl Future<Output = ()> + use<>), BackupStoreError> {
        let mut chunks = match &self.kind {
            Kind::Folder(folder) => self.within("read from", folder.open(name)).await?,
            Kind::Bucket(bucket) => self.within("read from", bucket.open(name)).await?,
        };
        let (store, (sender, received)) = (self.clone(), mpsc::channel(1));
        let feed = async move {
            while let Some(chunk) = store.within("read from", chunks.try_next()).await.transpose() {
                let failed = chunk.is_err();
                if sender.send(chunk).await.is_err() || failed {
                    return;
                }
            }
        };
        Ok((Download { chunks: received, chunk: Bytes::new() }, feed))
    }

    pub(crate) fn upload(&self, name: &BackupName) -> Upload<'_> {
        let target = match &self.kind {
            Kind::Folder(folder) => Target::Folder(folder.upload(name)),
            Kind::Bucket(bucket) => Target::Bucket(bucket.upload(name)),
        };
        Upload { store: self, target }
    }

    /// It is no error if there is none.
    pub(crate) async fn remove(&self, name: &BackupName) -> Result<(), BackupStoreError> {
        match &self.kind {
            Kind::Folder(folder) => self.within("remove from", folder.remove(name)).await,
            Kind::Bucket(bucket) => self.within("remove from", bucket.remove(name)).await,
        }
    }

    async fn within<T>(
        &self,
        doing: &'static str,
        call: impl Future<Output = io::Result<T>>,
    ) -> Result<T, BackupStoreError> {
        let why = match tokio::time::timeout(self.timeout, call).await {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("no answer within {} (backup-timeout)", humantime::format_duration(self.timeout)),
        };
        Err(BackupStoreError::Failed { doing, place: self.place.to_string(), why })
    }
}

impl Upload<'_> {
    pub async fn write(&mut self, chunk: Bytes) -> Result<(), BackupStoreError> {
        match &mut self.target {
            Target::Folder(file) => self.store.within("write to", file.write(chunk)).await,
            Target::Bucket(object) => self.store.within("write to", object.write(&chunk)).await,
        }
    }

    pub async fn finish(&mut self) -> Result<(), BackupStoreError> {
        match &mut self.target {
            Target::Folder(file) => self.store.within("write to", file.finish()).await,
            Target::Bucket(object) => self.store.within("write to", object.finish()).await,
        }
    }

    /// Removes whatever it has put in the store, even if it has finished.
    pub async fn abort(self) -> Result<(), BackupStoreError> {
        match self.target {
            Target::Folder(file) => self.store.within("remove from", file.abort()).await,
            Target::Bucket(object) => self.store.within("remove from", object.abort()).await,
        }
    }
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            match self.chunks.blocking_recv() {
                Some(chunk) => self.chunk = chunk.map_err(io::Error::other)?,
                None => return Ok(0),
            }
        }
        let length = buffer.len().min(self.chunk.len());
        self.chunk.copy_to_slice(&mut buffer[..length]);
        Ok(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_is_a_path_or_a_bucket_and_a_mistyped_url_is_neither() {
        for text in ["backups", "/var/backups/quorate", "s3://b", "s3://b/one/two=2"] {
            assert_eq!(BackupPlace::parse(text).unwrap().to_string(), text);
        }
        assert_eq!(BackupPlace::parse("s3://b/one/"), BackupPlace::parse("s3://b/one"));
        for text in ["", "s3://", "s3:/b", "S3://b", "gs://b", "s3://id:key@b", "s3://b//a", "s3://b/../a", "s3://b?a"]
        {
            assert!(!BackupPlace::parse(text).unwrap_err().contains("key"), "{text}");
        }
    }
}
