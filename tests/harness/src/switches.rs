//! Our side of the file that steers one node's shim, the library that bends its clocks and its disk on Linux.

#[path = "../../../chaos/shim/src/layout.rs"]
mod layout;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

pub use self::layout::*;

pub const USUAL_FSYNC_MS: u8 = 1;

const LIBRARY: &str = "libquorate_chaos_shim.so";

#[derive(Debug)]
pub struct Switches(File);

/// The shim that was built with this test or program, for `LD_PRELOAD`.
pub fn shim() -> io::Result<PathBuf> {
    let program = std::env::current_exe()?;
    let places = [program.with_file_name(LIBRARY), program.with_file_name("deps").join(LIBRARY)];
    places.into_iter().rfind(|place| place.exists()).ok_or_else(|| io::Error::other(format!("{LIBRARY} is not built")))
}

impl Switches {
    pub fn create(path: &Path) -> io::Result<Self> {
        let switches = Self(File::options().read(true).write(true).create_new(true).open(path)?);
        switches.0.set_len(LENGTH as u64)?;
        switches.set(FSYNC_MS, USUAL_FSYNC_MS)?;
        Ok(switches)
    }

    pub fn set(&self, switch: usize, value: u8) -> io::Result<()> {
        self.0.write_all_at(&[value], switch as u64)
    }

    pub fn get(&self, switch: usize) -> io::Result<u8> {
        let mut value = [0];
        self.0.read_exact_at(&mut value, switch as u64)?;
        Ok(value[0])
    }
}
