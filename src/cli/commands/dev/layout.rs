//! The names, ports and paths of a development cluster.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::{NonZeroU8, NonZeroU16};
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use super::{Arguments, Error};
use crate::text_file;

const DEFAULT_NODES: u16 = 3;
const DEFAULT_PORT: u16 = 7400;
const PEER_PORT_OFFSET: u16 = 100;
/// Where a node listens when a proxy has its peer port. It is clear of the peer ports of the largest cluster.
const PROXIED_PORT_OFFSET: u16 = 110;

/// The file in which a folder remembers its layout.
pub const RECORD: &str = "layout.toml";

pub struct Layout {
    pub dir: PathBuf,
    /// Between any two nodes, in this run only.
    pub round_trip: Option<Duration>,
    pub onboarding: bool,
    pub compat: Vec<String>,
    size: u16,
    port: u16,
}

pub struct Node {
    pub name: String,
    pub address: SocketAddr,
    /// The address that other nodes dial.
    pub peer_address: SocketAddr,
    pub peer_listen: SocketAddr,
    pub data_dir: PathBuf,
    pub config: PathBuf,
    pub log: PathBuf,
}

#[derive(Deserialize)]
struct Record {
    nodes: NonZeroU8,
    port: NonZeroU16,
}

impl Layout {
    /// A folder keeps the layout that it was made with: the members and their addresses are in its data.
    pub(super) fn choose(arguments: &Arguments) -> Result<Self, Error> {
        let dir = std::path::absolute(&arguments.dir);
        let dir = dir.map_err(|cause| Error::Write { path: format!("--dir {:?}", arguments.dir).into(), cause })?;
        let record = dir.join(RECORD);
        let record: Option<Record> = record.exists().then(|| text_file::read_toml(&record)).transpose()?;
        let settle = |flag, made: Option<u16>, asked: Option<u16>, default| match (made, asked) {
            (Some(made), Some(asked)) if made != asked => {
                Err(Error::OtherLayout { dir: dir.clone(), flag, made, asked })
            }
            _ => Ok(made.or(asked).unwrap_or(default)),
        };
        let (size, port) = record.map(|record| (record.nodes.get().into(), record.port.get())).unzip();
        let size = settle("nodes", size, arguments.nodes, DEFAULT_NODES)?;
        let port = settle("port", port, arguments.port, DEFAULT_PORT)?;
        if size == 1 && arguments.rtt.is_some() {
            return Err(Error::NoDistance);
        }
        let (onboarding, compat) = (arguments.onboarding, arguments.compat.clone());
        Ok(Self { dir, round_trip: arguments.rtt, onboarding, compat, size, port })
    }

    pub fn record(&self) -> String {
        format!("nodes = {}\nport = {}", self.size, self.port)
    }

    pub fn nodes(&self) -> impl Iterator<Item = Node> {
        (0..self.size).map(|index| self.node(index))
    }

    /// Counts round and round, so that a story of three nodes can be told with fewer.
    pub fn node(&self, index: u16) -> Node {
        let index = index % self.size;
        let name = format!("n{}", index + 1);
        let loopback = |offset| (Ipv4Addr::LOCALHOST, self.port.saturating_add(offset)).into();
        let listen_offset = if self.round_trip.is_some() { PROXIED_PORT_OFFSET } else { PEER_PORT_OFFSET };
        Node {
            address: loopback(index),
            peer_address: loopback(PEER_PORT_OFFSET + index),
            peer_listen: loopback(listen_offset + index),
            data_dir: self.dir.join(&name),
            config: self.dir.join(format!("{name}.toml")),
            log: self.dir.join(format!("{name}.log")),
            name,
        }
    }
}

impl Node {
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }
}
