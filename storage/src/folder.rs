//! The data folder: its lock, the identity of its owner, and atomic replacement of its files.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock, PoisonError};

use aws_lc_rs::constant_time::verify_slices_are_equal;
use bytes::Bytes;
use quorate_proto::storage::Identity;
use tempfile::{NamedTempFile, TempPath};

use crate::error::At;
use crate::types::{Member, RaftId};
use crate::{Error, frame};

pub(crate) const IDENTITY: &str = "identity";
pub(crate) const LOG: &str = "log";
pub(crate) const LOG_MARK: &str = "log.mark";
pub(crate) const SNAPSHOT: &str = "snapshot";
const LOCK: &str = "lock";
const TEMPORARY_PREFIX: &str = ".unfinished-";
const PRIVATE: u32 = 0o700;

/// Who is opening a folder.
pub struct Owner<'a> {
    pub name: &'a str,
    /// A value derived from the cluster secret that does not reveal it.
    pub secret_check: &'a [u8],
    /// The same for the secret that is being replaced; empty if none is.
    pub previous_check: &'a [u8],
}

/// A locked data folder. Every method that writes blocks.
pub struct Folder {
    path: PathBuf,
    /// `None` once released. Held across each replacement, so that none happens after the release.
    lock: Mutex<Option<File>>,
    /// As it was when the folder was opened.
    pub(crate) identity: Identity,
    cluster_id: OnceLock<String>,
}

impl Folder {
    pub(crate) fn open(path: &Path, owner: &Owner) -> Result<Self, Error> {
        let (folder, stored) = Self::open_unchanged(path, owner)?;
        if stored.as_ref() != Some(&folder.identity) {
            folder.write(IDENTITY, &folder.identity)?;
        }
        Ok(folder)
    }

    /// Leaves the stored identity as it is, and returns it too.
    pub(crate) fn open_unchanged(path: &Path, owner: &Owner) -> Result<(Self, Option<Identity>), Error> {
        create_private(path)?;
        let lock = Mutex::new(Some(lock(path)?));
        let stored = read_identity(path)?;
        let identity = claim(path, stored.clone(), owner)?;
        let folder = Self { path: path.to_owned(), lock, identity, cluster_id: OnceLock::new() };
        folder.remove_unfinished().at(path)?;
        if !folder.identity.cluster_id.is_empty() {
            folder.cluster_id.get_or_init(|| folder.identity.cluster_id.clone());
        }
        Ok((folder, stored))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn raft_id(&self) -> RaftId {
        self.identity.raft_id
    }

    /// `None` while the folder is empty: it then holds no entry and no vote.
    pub fn cluster_id(&self) -> Option<&str> {
        self.cluster_id.get().map(String::as_str)
    }

    /// The first membership, if an earlier run of this node founded the cluster.
    pub fn founders(&self) -> BTreeMap<RaftId, Member> {
        self.identity.founders.clone().into_iter().collect()
    }

    /// Durably binds an empty folder to a cluster. `founders` is empty unless this node is founding it.
    pub fn bind(&self, cluster_id: String, founders: BTreeMap<RaftId, Member>) -> Result<(), Error> {
        if self.cluster_id().is_some() {
            return Err(io::Error::other("it already belongs to a cluster")).at(&self.path);
        }
        let identity = Identity { cluster_id, founders: founders.into_iter().collect(), ..self.identity.clone() };
        self.write(IDENTITY, &identity)?;
        self.cluster_id.get_or_init(|| identity.cluster_id);
        Ok(())
    }

    /// The cluster that this folder was recovered from, or nothing.
    pub fn replaces_cluster_id(&self) -> &str {
        &self.identity.replaces_cluster_id
    }

    /// Keeps any node from running on this folder again, and says why.
    pub fn condemn(&self, why: &str) -> Result<(), Error> {
        let cluster_id = self.cluster_id().unwrap_or_default().to_owned();
        self.write(IDENTITY, &Identity { cluster_id, condemned: why.to_owned(), ..self.identity.clone() })
    }

    /// Durably replaces the file `name` with one frame.
    pub(crate) fn write(&self, name: &str, message: &impl prost::Message) -> Result<(), Error> {
        let (file, temporary) = self.temporary()?.into_parts();
        frame::write(&file, message).and_then(|_| file.sync_all()).at(&self.path.join(name))?;
        self.replace(name, temporary)
    }

    /// A file that is removed when dropped, or at the next start.
    pub(crate) fn temporary(&self) -> Result<NamedTempFile, Error> {
        NamedTempFile::with_prefix_in(TEMPORARY_PREFIX, &self.path).at(&self.path)
    }

    /// Durably renames `synced` to `name`.
    pub(crate) fn replace(&self, name: &str, synced: TempPath) -> Result<(), Error> {
        let target = self.path.join(name);
        let lock = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        if lock.is_none() {
            return Err(io::Error::other("the data folder is closed")).at(&target);
        }
        synced.persist(&target).map_err(io::Error::from).at(&target)?;
        sync_directory(&self.path)
    }

    pub(crate) fn release(&self) {
        self.lock.lock().unwrap_or_else(PoisonError::into_inner).take();
    }

    fn remove_unfinished(&self) -> io::Result<()> {
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?;
            if entry.file_name().to_string_lossy().starts_with(TEMPORARY_PREFIX) {
                fs::remove_file(entry.path())?;
            }
        }
        Ok(())
    }
}

/// Whether `path` holds anything that neither a node nor the file system put there.
pub(crate) fn holds_other_files(path: &Path) -> bool {
    let known = |name: &str| {
        [IDENTITY, LOG, LOG_MARK, SNAPSHOT, LOCK, "lost+found"].contains(&name) || name.starts_with(TEMPORARY_PREFIX)
    };
    // A folder that cannot be listed is absent, or fails to open with a better message.
    fs::read_dir(path).into_iter().flatten().flatten().any(|entry| !known(&entry.file_name().to_string_lossy()))
}

/// Durably creates a directory, with any missing parents, that only this user can enter.
pub(crate) fn create_private(path: &Path) -> Result<(), Error> {
    let path = std::path::absolute(path).at(path)?;
    let missing = path.ancestors().take_while(|ancestor| !ancestor.exists()).count();
    DirBuilder::new().recursive(true).mode(PRIVATE).create(&path).at(&path)?;
    path.ancestors().skip(1).take(missing).try_for_each(sync_directory)?;
    // A mounted volume may belong to someone else. Its content is sealed, so that is no reason to refuse it.
    if let Err(error) = fs::set_permissions(&path, Permissions::from_mode(PRIVATE)) {
        tracing::warn!(path = %path.display(), %error, "cannot make the data folder private");
    }
    Ok(())
}

fn sync_directory(path: &Path) -> Result<(), Error> {
    File::open(path).and_then(|directory| directory.sync_all()).at(path)
}

fn lock(folder: &Path) -> Result<File, Error> {
    let path = folder.join(LOCK);
    let file = File::options().create(true).append(true).open(&path).at(&path)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Error::InUse(folder.to_owned())),
        Err(TryLockError::Error(cause)) => Err(cause).at(&path),
    }
}

fn read_identity(folder: &Path) -> Result<Option<Identity>, Error> {
    let path = folder.join(IDENTITY);
    // The identity is written first, so nothing else can exist without it.
    let unused = || ![LOG, LOG_MARK, SNAPSHOT].iter().any(|name| folder.join(name).exists());
    match File::open(&path).and_then(frame::read) {
        Ok(identity) => Ok(Some(identity)),
        Err(error) if error.kind() == io::ErrorKind::NotFound && unused() => Ok(None),
        Err(error) => Err(Error::reading(&path, error)),
    }
}

/// The identity under which `owner` may use the folder.
fn claim(folder: &Path, stored: Option<Identity>, owner: &Owner) -> Result<Identity, Error> {
    let [secret_check, previous_secret_check] = [owner.secret_check, owner.previous_check].map(Bytes::copy_from_slice);
    let Some(stored) = stored else {
        let (name, raft_id) = (owner.name.to_owned(), RaftId::from_be_bytes(random(folder)?));
        return Ok(Identity { name, raft_id, secret_check, previous_secret_check, ..Identity::default() });
    };
    if stored.name != owner.name {
        return Err(Error::WrongName { path: folder.to_owned(), owner: stored.name, name: owner.name.to_owned() });
    }
    // A first start with a mistyped secret must not spoil a folder that holds nothing yet.
    if !stored.cluster_id.is_empty()
        && !owner.knows(&stored.secret_check)
        && !owner.knows(&stored.previous_secret_check)
    {
        return Err(Error::WrongSecret(folder.to_owned()));
    }
    Ok(Identity { secret_check, previous_secret_check, ..stored })
}

impl Owner<'_> {
    fn knows(&self, check: &[u8]) -> bool {
        let same = |own| verify_slices_are_equal(own, check).is_ok();
        !check.is_empty() && (same(self.secret_check) || same(self.previous_check))
    }
}

pub(crate) fn random<const N: usize>(folder: &Path) -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).map_err(|_| io::Error::other("no random numbers")).at(folder)?;
    Ok(bytes)
}
