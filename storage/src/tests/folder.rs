//! A data folder has one owner, and one process at a time.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;

use tempfile::TempDir;

use super::fixture::{Disk, Journal, OWNER};
use crate::types::Member;
use crate::{Error, Folder, Owner, Storage};

const WRONG_SECRET: Owner = Owner { secret_check: b"another secret", ..OWNER };

#[test]
fn a_folder_is_in_use_until_it_is_closed() {
    let disk = Disk::new();
    let (first, _) = disk.open();
    assert!(matches!(disk.refusal("while open"), Error::InUse(path) if path == disk.path()));
    first.close();
    assert_eq!(disk.open().0.folder.raft_id(), first.folder.raft_id());
}

#[test]
fn a_members_folder_refuses_another_secret_or_name() {
    let disk = Disk::new();
    let before = disk.image();
    let refusal = |owner| Storage::open::<Journal>(disk.path(), &owner).err().unwrap();

    assert!(matches!(refusal(WRONG_SECRET), Error::WrongSecret(path) if path == disk.path()));
    let error = refusal(Owner { name: "n2", ..OWNER });
    assert!(matches!(&error, Error::WrongName { owner, name, .. } if owner == "n1" && name == "n2"), "{error}");
    assert_eq!(disk.image(), before);
}

#[test]
fn a_mistyped_secret_does_not_spoil_an_empty_folder() {
    let dir = TempDir::new().unwrap();
    Folder::open(dir.path(), &WRONG_SECRET).unwrap();
    Folder::open(dir.path(), &OWNER).unwrap().bind("a-cluster".into(), BTreeMap::new()).unwrap();

    assert!(matches!(Folder::open(dir.path(), &WRONG_SECRET), Err(Error::WrongSecret(_))));
    assert_eq!(Folder::open(dir.path(), &OWNER).unwrap().cluster_id(), Some("a-cluster"));
}

#[test]
fn a_folder_is_bound_to_one_cluster_for_good() {
    let dir = TempDir::new().unwrap();
    let founders = BTreeMap::from([(
        9,
        Member { name: "n1".into(), address: "n1:7500".into(), wants_vote: true, ..Member::default() },
    )]);
    let folder = Folder::open(dir.path(), &OWNER).unwrap();
    assert_eq!(folder.cluster_id(), None);
    folder.bind("first".into(), founders.clone()).unwrap();
    assert!(folder.bind("second".into(), BTreeMap::new()).is_err());
    folder.release();

    let folder = Folder::open(dir.path(), &OWNER).unwrap();
    assert_eq!((folder.cluster_id(), folder.founders()), (Some("first"), founders));
}

#[test]
fn a_new_folder_is_private_and_a_wiped_one_gets_a_new_raft_id() {
    let dir = TempDir::new().unwrap();
    let path = dir.path().join("not/yet/there");
    let first = Folder::open(&path, &OWNER).unwrap().raft_id();
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o700);

    fs::remove_dir_all(&path).unwrap();
    assert_ne!(Folder::open(&path, &OWNER).unwrap().raft_id(), first);
}

#[test]
fn a_file_that_a_crash_left_unfinished_is_removed() {
    let disk = Disk::new();
    let (_, unfinished) = Folder::open(disk.path(), &OWNER).unwrap().temporary().unwrap().keep().unwrap();
    assert!(unfinished.exists());
    disk.open().0.close();
    assert!(!unfinished.exists());
}
