//! Loopback ports that no other test, in this process or another, will use.
//!
//! Port 0 will not do: a node must get the same port back after a restart, and meanwhile the kernel may lend it to
//! an outgoing connection. So ports come in blocks from below the ephemeral range. Whoever listens on a block's last
//! port owns the block, a lock that works across processes and users and cannot outlive its holder.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::atomic::{AtomicU32, Ordering};

use tokio::net::TcpSocket;

const FIRST_PORT: u16 = 12_000;
const BLOCK_LEN: u16 = 128;
/// Ends below 32,768, where Linux starts its ephemeral range.
const BLOCKS: u32 = 160;

/// A run of consecutive ports, reserved until dropped.
#[derive(Debug)]
pub struct PortBlock {
    first: u16,
    _lock: TcpListener,
}

impl PortBlock {
    pub fn claim() -> Self {
        // Moving on each time keeps a late packet for one cluster from reaching the next.
        static CLAIMS: AtomicU32 = AtomicU32::new(0);
        (0..BLOCKS)
            .map(|_| std::process::id().wrapping_add(CLAIMS.fetch_add(1, Ordering::Relaxed)) % BLOCKS)
            .find_map(|block| Self::try_claim(FIRST_PORT + block as u16 * BLOCK_LEN))
            .expect("every block of test ports is taken")
    }

    /// The loopback address `offset` ports into the block.
    pub fn address(&self, offset: u16) -> SocketAddr {
        assert!(offset < BLOCK_LEN - 1, "port offset {offset} is outside the block");
        loopback(self.first + offset)
    }

    fn try_claim(first: u16) -> Option<Self> {
        let last = first + BLOCK_LEN - 1;
        let lock = TcpListener::bind(loopback(last)).ok()?;
        (first..last).all(is_free).then_some(Self { first, _lock: lock })
    }
}

// Binds without listening. A child that another thread is spawning holds a copy of the socket for a moment, and a
// listening copy would keep the port from the node that it is meant for.
fn is_free(port: u16) -> bool {
    let socket = TcpSocket::new_v4().expect("create a socket");
    socket.set_reuseaddr(true).and_then(|()| socket.bind(loopback(port))).is_ok()
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_claimed_block_cannot_be_claimed_again() {
        let block = PortBlock::claim();
        assert!(PortBlock::try_claim(block.first).is_none());
    }

    #[test]
    fn a_port_with_a_listener_is_not_free() {
        let block = PortBlock::claim();
        let _listener = TcpListener::bind(block.address(5)).unwrap();
        assert!(!is_free(block.address(5).port()));
        assert!(is_free(block.address(6).port()));
    }
}
