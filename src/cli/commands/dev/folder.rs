//! The files of a development cluster. Credentials are made once, before anything uses them, and then only read.

use std::fs::DirBuilder;
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use quorate_raft::ClusterSecret;
use quorate_service::Secret;
use tempfile::NamedTempFile;

use super::Error;
use super::layout::{self, Layout, Node};
use crate::text_file;

const CLUSTER_SECRET: &str = "cluster-secret";

pub struct Folder {
    pub admin_password: Secret,
    pub client_secret: Secret,
}

impl Folder {
    pub(super) fn prepare(layout: &Layout) -> Result<Self, Error> {
        let dir = &layout.dir;
        let created = DirBuilder::new().recursive(true).mode(0o700).create(dir);
        created.map_err(|cause| Error::Write { path: dir.clone(), cause })?;
        write(dir, &dir.join(layout::RECORD), &layout.record())?;
        for node in layout.nodes() {
            let settings =
                settings(layout, &node).map(|(name, value)| format!("{name} = {}", toml::Value::from(value)));
            write(dir, &node.config, &format!("# Rewritten by each run of `quorate dev`.\n{}", settings.join("\n")))?;
        }
        keep(dir, CLUSTER_SECRET, || ClusterSecret::generate().ok())?;
        Ok(Self {
            admin_password: keep(dir, "admin-password", random_word)?,
            client_secret: keep(dir, "demo-client-secret", random_word)?,
        })
    }
}

/// The settings that put a node in its place. The environment must not override them.
pub const PLACING: [&str; 9] =
    ["name", "data-dir", "secret-file", "secret-command", "listen", "peer-listen", "peers", "join", "peer-advertise"];

fn settings(layout: &Layout, node: &Node) -> [(&'static str, String); 11] {
    let peers: Vec<_> = layout.nodes().map(|peer| format!("{}={}", peer.name, peer.peer_address)).collect();
    [
        ("name", node.name.clone()),
        ("data-dir", node.data_dir.display().to_string()),
        ("secret-file", layout.dir.join(CLUSTER_SECRET).display().to_string()),
        ("issuer", layout.node(0).url()),
        ("listen", node.address.to_string()),
        ("peer-listen", node.peer_listen.to_string()),
        ("peers", peers.join(",")),
        ("timing", if layout.round_trip.is_some() { "wan" } else { "lan" }.to_owned()),
        ("onboarding", layout.onboarding.to_string()),
        ("compat", layout.compat.join(",")),
        ("print-mail", "true".to_owned()),
    ]
}

/// The secret in the file `name`, which is made if it is missing.
fn keep(dir: &Path, name: &str, make: fn() -> Option<String>) -> Result<Secret, Error> {
    let path = dir.join(name);
    if !path.exists() {
        write(dir, &path, &make().ok_or(Error::NoRandomness)?)?;
    }
    Ok(Secret::new(text_file::read(&path)?.to_string()))
}

/// Hexadecimal, which needs no quoting in a shell, a URL or JSON.
fn random_word() -> Option<String> {
    let mut bytes = [0; 16];
    aws_lc_rs::rand::fill(&mut bytes).ok().map(|()| hex::encode(bytes))
}

/// Replaces `path` in one step. The file has mode 0600, as every temporary file does.
fn write(dir: &Path, path: &Path, text: &str) -> Result<(), Error> {
    let replace = || -> io::Result<()> {
        let mut file = NamedTempFile::new_in(dir)?;
        writeln!(file, "{text}")?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        Ok(())
    };
    replace().map_err(|cause| Error::Write { path: path.to_owned(), cause })
}
