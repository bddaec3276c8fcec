//! A disk that fills up, slows down or hangs, notes what has been fsynced, and kills its node in the middle of a snapshot.
//!
//! An fsync is a pause and a note, and does not reach the real disk. The kernel stays up, so nothing is lost by that,
//! and a run does not depend on how busy the disk is.

use std::mem::MaybeUninit;
use std::time::Duration;

use libc::{c_int, c_void, iovec, size_t, ssize_t};

use crate::control;
use crate::layout::{
    DELAYED, FAIL_FSYNCS, FAIL_WRITES, FSYNC_MS, HANG, HANG_ALL, HANG_FOLDERS, HANG_SNAPSHOTS,
    KILL_IN_SNAPSHOT_INSTALL, KILL_IN_SNAPSHOT_WRITE, SLOW_FSYNC_TENTHS, SPRUNG, TRAP, UNFINISHED_PREFIX,
};

/// No other file that a node writes aside grows this long.
const SNAPSHOT_BYTES: i64 = 2048;

/// A log file, or one that is being written aside.
struct DataFile {
    name: String,
    length: i64,
}

#[unsafe(no_mangle)]
unsafe extern "C" fn write(fd: c_int, bytes: *const c_void, count: size_t) -> ssize_t {
    if !admits_write(fd) {
        return fail(libc::ENOSPC) as ssize_t;
    }
    // SAFETY: the type is that of libc's function, and the arguments are the caller's.
    unsafe { real!(c"write" as unsafe extern "C" fn(c_int, *const c_void, size_t) -> ssize_t)(fd, bytes, count) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn writev(fd: c_int, parts: *const iovec, count: c_int) -> ssize_t {
    if !admits_write(fd) {
        return fail(libc::ENOSPC) as ssize_t;
    }
    // SAFETY: as for `write`.
    unsafe { real!(c"writev" as unsafe extern "C" fn(c_int, *const iovec, c_int) -> ssize_t)(fd, parts, count) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn read(fd: c_int, bytes: *mut c_void, count: size_t) -> ssize_t {
    // A node reads an unfinished file back only to install it.
    if control::get(TRAP) == KILL_IN_SNAPSHOT_INSTALL && DataFile::behind(fd).is_some_and(|file| file.is_snapshot()) {
        die();
    }
    // SAFETY: as for `write`.
    unsafe { real!(c"read" as unsafe extern "C" fn(c_int, *mut c_void, size_t) -> ssize_t)(fd, bytes, count) }
}

#[unsafe(no_mangle)]
extern "C" fn fsync(fd: c_int) -> c_int {
    if !control::is_attached() {
        // SAFETY: as for `write`.
        return unsafe { real!(c"fsync" as unsafe extern "C" fn(c_int) -> c_int)(fd) };
    }
    // Measured first: what is written during an fsync is not covered by it.
    let file = DataFile::behind(fd);
    delay(file.as_ref());
    let Some(file) = file else { return 0 };
    if control::get(TRAP) == FAIL_FSYNCS {
        control::set(SPRUNG);
        return fail(libc::EIO);
    }
    std::thread::sleep(Duration::from_millis(control::get(FSYNC_MS).into()));
    control::note_synced(&file.name, file.length);
    0
}

#[unsafe(no_mangle)]
extern "C" fn fdatasync(fd: c_int) -> c_int {
    fsync(fd)
}

impl DataFile {
    fn behind(fd: c_int) -> Option<Self> {
        let mut status = MaybeUninit::<libc::stat>::uninit();
        // SAFETY: `fstat` fills `status` when it returns 0.
        let status = unsafe { (libc::fstat(fd, status.as_mut_ptr()) == 0).then(|| status.assume_init()) }?;
        if status.st_mode & libc::S_IFMT != libc::S_IFREG {
            return None;
        }
        let name = std::fs::read_link(format!("/proc/self/fd/{fd}")).ok()?.file_name()?.to_str()?.to_owned();
        (name.ends_with(".wal") || name.starts_with(UNFINISHED_PREFIX)).then_some(Self { name, length: status.st_size })
    }

    fn is_snapshot(&self) -> bool {
        self.name.starts_with(UNFINISHED_PREFIX) && self.length >= SNAPSHOT_BYTES
    }
}

fn delay(file: Option<&DataFile>) {
    let hangs = || match control::get(HANG) {
        HANG_ALL => true,
        HANG_SNAPSHOTS => file.is_some_and(DataFile::is_snapshot),
        HANG_FOLDERS => file.is_none(),
        _ => false,
    };
    let tenths = control::get(SLOW_FSYNC_TENTHS);
    if tenths > 0 || hangs() {
        control::set(DELAYED);
    }
    std::thread::sleep(Duration::from_millis(100) * tenths.into());
    while hangs() {
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn admits_write(fd: c_int) -> bool {
    match control::get(TRAP) {
        FAIL_WRITES if DataFile::behind(fd).is_some() => {
            control::set(SPRUNG);
            false
        }
        KILL_IN_SNAPSHOT_WRITE if DataFile::behind(fd).is_some_and(|file| file.is_snapshot()) => die(),
        _ => true,
    }
}

fn fail(code: c_int) -> c_int {
    // SAFETY: every thread has its own `errno`.
    unsafe { *libc::__errno_location() = code };
    -1
}

fn die() -> ! {
    control::set(SPRUNG);
    // SAFETY: it takes no pointer.
    unsafe { libc::raise(libc::SIGKILL) };
    std::process::abort()
}
