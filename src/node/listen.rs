//! Opening a listening port, and making room for its connections.

use std::io;
use std::net::SocketAddr;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket};

/// Deep enough for the clients of a failed node to arrive all at once.
const BACKLOG: u32 = 4096;

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address} (--{flag}): {cause}")]
pub struct Error {
    flag: &'static str,
    address: SocketAddr,
    cause: io::Error,
}

/// `flag` is the one that would choose another address.
pub fn bind(flag: &'static str, address: SocketAddr) -> Result<TcpListener, Error> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        // A restart must not wait for the connections of the last run to time out.
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    listen().map_err(|cause| Error { flag, address, cause })
}

/// Raises the soft limit on open files to the hard one, and warns if `max_connections` still does not fit.
pub fn make_room(max_connections: usize) {
    let hard = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: hard, maximum: hard }) {
        tracing::debug!(%error, "could not raise the limit on open files");
    }
    if let Some(open_files) = getrlimit(Resource::Nofile).current.filter(|limit| *limit <= max_connections as u64) {
        tracing::warn!(open_files, max_connections, "the limit on open files will be reached before max-connections");
    }
}
