//! Backups as files. Each is written under a hidden name, synced, and then renamed.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::sync::Semaphore;

use super::{BackupName, Chunks, StoredBackup};

/// A call to a mount that hangs cannot be cancelled, and keeps its thread.
const MAX_CALLS: usize = 4;
const READ_BYTES: u64 = 256 << 10;
/// Bounds what one sync has to write, and so how long it takes.
const SYNC_EVERY_BYTES: usize = 8 << 20;

#[derive(Clone)]
pub(super) struct Folder {
    path: Arc<Path>,
    calls: Arc<Semaphore>,
}

pub(super) struct FolderUpload {
    folder: Folder,
    name: BackupName,
    /// Made by the first write.
    file: Option<Arc<File>>,
    unsynced: usize,
}

impl Folder {
    pub fn new(path: &Path) -> Self {
        Self { path: path.into(), calls: Arc::new(Semaphore::new(MAX_CALLS)) }
    }

    pub async fn list(&self) -> io::Result<Vec<StoredBackup>> {
        self.call(|path| {
            let mut stored = Vec::new();
            for entry in fs::read_dir(path)? {
                let entry = entry?;
                let file_name = entry.file_name().into_string().unwrap_or_default();
                let unfinished = file_name.strip_prefix('.').and_then(|name| name.strip_suffix(".partial"));
                let name = BackupName::parse(unfinished.unwrap_or(&file_name));
                // Retention may have removed it since.
                if let (Some(name), Ok(file)) = (name, fs::metadata(entry.path())) {
                    stored.push(StoredBackup { name, bytes: file.len(), whole: unfinished.is_none() });
                }
            }
            Ok(stored)
        })
        .await
    }

    pub async fn open(&self, name: &str) -> io::Result<Chunks> {
        let name = name.to_owned();
        let file = Arc::new(self.call(move |path| File::open(path.join(name))).await?);
        let next = |(folder, file): (Self, Arc<File>)| async move {
            let (from, mut chunk) = (file.clone(), Vec::new());
            let chunk = folder.call(move |_| (&*from).take(READ_BYTES).read_to_end(&mut chunk).map(|_| chunk)).await?;
            Ok((!chunk.is_empty()).then(|| (Bytes::from(chunk), (folder, file))))
        };
        Ok(stream::try_unfold((self.clone(), file), next).boxed())
    }

    pub fn upload(&self, name: &BackupName) -> FolderUpload {
        FolderUpload { folder: self.clone(), name: name.clone(), file: None, unsynced: 0 }
    }

    pub async fn remove(&self, name: &BackupName) -> io::Result<()> {
        let files = [self.unfinished(name), self.path.join(name.to_string())];
        let remove = |file| match fs::remove_file(file) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        };
        self.call(move |_| files.into_iter().try_for_each(remove)).await
    }

    fn unfinished(&self, name: &BackupName) -> PathBuf {
        self.path.join(format!(".{name}.partial"))
    }

    async fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (permit, path) = (self.calls.clone().acquire_owned().await.map_err(io::Error::other)?, self.path.clone());
        let done = tokio::task::spawn_blocking(move || {
            let _held = permit;
            work(&path)
        });
        done.await.map_err(io::Error::other)?
    }
}

impl FolderUpload {
    pub async fn write(&mut self, chunk: Bytes) -> io::Result<()> {
        let file = self.file().await?;
        self.unsynced += chunk.len();
        let sync = self.unsynced >= SYNC_EVERY_BYTES;
        self.unsynced %= SYNC_EVERY_BYTES;
        self.folder
            .call(move |_| (&*file).write_all(&chunk).and_then(|()| if sync { file.sync_data() } else { Ok(()) }))
            .await
    }

    pub async fn finish(&mut self) -> io::Result<()> {
        let (file, from, to) = (self.file().await?, self.folder.unfinished(&self.name), self.name.to_string());
        let publish = move |path: &Path| {
            file.sync_all()?;
            // So that reading it back asks the disk. Where this fails, the check is only weaker.
            #[cfg(target_os = "linux")]
            let _ = rustix::fs::fadvise(&*file, 0, None, rustix::fs::Advice::DontNeed);
            fs::rename(from, path.join(to))?;
            File::open(path)?.sync_all()
        };
        self.folder.call(publish).await
    }

    pub async fn abort(self) -> io::Result<()> {
        if self.file.is_some() { self.folder.remove(&self.name).await } else { Ok(()) }
    }

    async fn file(&mut self) -> io::Result<Arc<File>> {
        if let Some(file) = &self.file {
            return Ok(file.clone());
        }
        let unfinished = self.folder.unfinished(&self.name);
        let create = move |path: &Path| {
            DirBuilder::new().recursive(true).mode(0o700).create(path)?;
            OpenOptions::new().write(true).create_new(true).mode(0o600).open(unfinished)
        };
        Ok(self.file.insert(Arc::new(self.folder.call(create).await?)).clone())
    }
}
