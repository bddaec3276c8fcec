//! Runs a script from its source, with the packages that `bench/run` has put in a folder.

use std::path::{self, Path, PathBuf};
use std::process::Command;

/// `folder` has its `node_modules`.
pub fn node(source: &str, folder: &Path) -> Command {
    let mut node = Command::new("node");
    node.args(["--input-type=module", "--eval", source]);
    node.env("NODE_ENV", "production").env_remove("DEBUG").current_dir(folder);
    node
}

pub fn python(source: &str, folder: &Path) -> Command {
    let mut python = Command::new(python_path(folder));
    python.args(["-c", source]).current_dir(folder.join("python"));
    python
}

/// Absolute, because the program starts in another folder. A link is not followed, since it leads out of the venv.
pub fn python_path(folder: &Path) -> PathBuf {
    let path = folder.join("python/bin/python");
    path::absolute(&path).unwrap_or(path)
}
