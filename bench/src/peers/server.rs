//! A peer that is one process on one free port.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use quorate_harness::{PortBlock, Process};
use tempfile::TempDir;
use tokio::net::TcpStream;

use crate::{Error, wait};

pub struct Server {
    // Fields drop in order: the process must be gone before its folder and port are given up.
    process: Process,
    _folder: TempDir,
    ports: PortBlock,
}

impl Server {
    /// Runs the command made for an address and a folder, and waits until it listens.
    pub async fn start(name: &str, command: impl FnOnce(SocketAddr, &Path) -> Command) -> Result<Self, Error> {
        let (ports, folder) = (PortBlock::claim(), TempDir::with_prefix(format!("{name}-"))?);
        let mut process = Process::spawn(&mut command(ports.address(0), folder.path()), &folder.path().join("log"));
        wait::until(&format!("{name} listens"), async || {
            if !process.is_running() {
                return Err(format!("{name} stopped: {}", process.output()).into());
            }
            Ok(TcpStream::connect(ports.address(0)).await.ok())
        })
        .await?;
        Ok(Self { process, _folder: folder, ports })
    }

    pub fn address(&self) -> SocketAddr {
        self.ports.address(0)
    }

    pub fn pids(&self) -> Vec<u32> {
        vec![self.process.id()]
    }
}
