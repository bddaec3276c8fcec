//! The injector's side of the file that steers one node's shim.

#[path = "../../shim/src/layout.rs"]
mod layout;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

pub use self::layout::*;

pub const USUAL_FSYNC_MS: u8 = 1;

pub struct Switches(File);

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
