//! The shim's side of the control file. It is mapped, so that reading a switch costs no system call.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, AtomicU8, Ordering};

use crate::layout::{CONTROL_VARIABLE, LENGTH, SHIFT_VARIABLE, SYNCED_EXTENSION};

struct Control {
    switches: &'static [AtomicU8; LENGTH],
    synced: File,
}

static CONTROL: OnceLock<Control> = OnceLock::new();
static SHIFT_S: AtomicI64 = AtomicI64::new(0);

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = attach;

pub fn is_attached() -> bool {
    CONTROL.get().is_some()
}

pub fn shift_s() -> i64 {
    SHIFT_S.load(Ordering::Relaxed)
}

pub fn get(switch: usize) -> u8 {
    CONTROL.get().map_or(0, |control| control.switches[switch].load(Ordering::Relaxed))
}

pub fn set(switch: usize) {
    if let Some(control) = CONTROL.get() {
        control.switches[switch].store(1, Ordering::SeqCst);
    }
}

pub fn note_synced(name: &str, length: i64) {
    // A missing note would have a power cut take what was durable, and the node be blamed for it.
    if CONTROL
        .get()
        .is_some_and(|control| (&control.synced).write_all(format!("{name} {length}\n").as_bytes()).is_err())
    {
        std::process::abort();
    }
}

extern "C" fn attach() {
    SHIFT_S
        .store(std::env::var(SHIFT_VARIABLE).ok().and_then(|text| text.parse().ok()).unwrap_or(0), Ordering::Relaxed);
    let Some(path) = std::env::var_os(CONTROL_VARIABLE).map(PathBuf::from) else { return };
    let synced = File::options().create(true).append(true).open(path.with_extension(SYNCED_EXTENSION));
    let (Ok(file), Ok(synced)) = (File::options().read(true).write(true).open(&path), synced) else {
        std::process::abort()
    };
    // SAFETY: the injector makes the file `LENGTH` bytes long and never shortens it, and it is never unmapped.
    let switches = unsafe {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let address = libc::mmap(std::ptr::null_mut(), LENGTH, access, libc::MAP_SHARED, file.as_raw_fd(), 0);
        if address == libc::MAP_FAILED {
            std::process::abort();
        }
        &*address.cast()
    };
    CONTROL.get_or_init(|| Control { switches, synced });
}
