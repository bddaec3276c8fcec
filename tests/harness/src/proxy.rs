//! A loopback TCP proxy that can be cut or slowed, to put in front of a node's peer listener.
//!
//! It cannot tell its callers apart, so a cut stops every connection *to* its node and none that the node makes.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until};

const CHUNK_BYTES: usize = 16 * 1024;
const CHUNKS_IN_FLIGHT: usize = 256;

/// How a link falls short of loopback. The default does not.
#[derive(Debug, Clone, Copy, Default)]
pub struct Link {
    pub round_trip: Duration,
    /// For each connection, in each direction.
    pub bytes_per_second: Option<u32>,
}

#[derive(Debug)]
pub(crate) struct Proxy {
    open: watch::Sender<bool>,
    link: watch::Sender<Link>,
    carried: Arc<AtomicU64>,
    acceptor: JoinHandle<()>,
}

impl Proxy {
    pub(crate) fn start(listen: SocketAddr, target: SocketAddr) -> Self {
        let listener = std::net::TcpListener::bind(listen).expect("bind the proxy");
        listener.set_nonblocking(true).expect("configure the proxy");
        let listener = TcpListener::from_std(listener).expect("register the proxy");
        let (open, is_open) = watch::channel(true);
        let (link, current_link) = watch::channel(Link::default());
        let carried = Arc::<AtomicU64>::default();
        let count = carried.clone();
        let acceptor = tokio::spawn(async move {
            loop {
                if let Ok((caller, _)) = listener.accept().await {
                    tokio::spawn(relay_until_cut(caller, target, is_open.clone(), current_link.clone(), count.clone()));
                }
            }
        });
        Self { open, link, carried, acceptor }
    }

    /// Closes every connection and turns new ones away. No byte passes after this returns.
    pub(crate) async fn cut(&self) {
        self.open.send_replace(false);
        // Each relay holds a receiver, and so does the acceptor.
        crate::eventually("the proxy's connections close", async || (self.open.receiver_count() == 1).then_some(()))
            .await;
    }

    pub(crate) fn shape(&self, link: Link) {
        self.link.send_replace(link);
    }

    pub(crate) fn carried_bytes(&self) -> u64 {
        self.carried.load(Ordering::Relaxed)
    }

    pub(crate) fn heal(&self) {
        self.open.send_replace(true);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.acceptor.abort();
    }
}

async fn relay_until_cut(
    caller: TcpStream,
    target: SocketAddr,
    mut is_open: watch::Receiver<bool>,
    link: watch::Receiver<Link>,
    carried: Arc<AtomicU64>,
) {
    tokio::select! {
        biased;
        _ = is_open.wait_for(|open| !open) => {}
        _ = relay(caller, target, &link, &carried) => {}
    }
}

async fn relay(
    mut caller: TcpStream,
    target: SocketAddr,
    link: &watch::Receiver<Link>,
    carried: &AtomicU64,
) -> io::Result<()> {
    let mut node = TcpStream::connect(target).await?;
    caller.set_nodelay(true)?;
    node.set_nodelay(true)?;
    let ((from_caller, to_caller), (from_node, to_node)) = (caller.split(), node.split());
    tokio::try_join!(carry(from_caller, to_node, link, carried), carry(from_node, to_caller, link, carried)).map(drop)
}

/// One direction. Reading goes on while earlier bytes are in flight, so that delay alone does not limit the rate.
async fn carry(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    link: &watch::Receiver<Link>,
    carried: &AtomicU64,
) -> io::Result<()> {
    let (depart, mut in_flight) = mpsc::channel(CHUNKS_IN_FLIGHT);
    let read = async move {
        let mut buffer = vec![0; CHUNK_BYTES];
        while let length @ 1.. = from.read(&mut buffer).await? {
            carried.fetch_add(length as u64, Ordering::Relaxed);
            let Link { round_trip, bytes_per_second } = *link.borrow();
            if let Some(rate) = bytes_per_second {
                sleep(Duration::from_secs(length as u64) / rate).await;
            }
            let arrival = (!round_trip.is_zero()).then(|| Instant::now() + round_trip / 2);
            depart.send((arrival, buffer[..length].to_vec())).await.map_err(io::Error::other)?;
        }
        Ok(())
    };
    let write = async {
        while let Some((arrival, chunk)) = in_flight.recv().await {
            if let Some(arrival) = arrival {
                sleep_until(arrival).await;
            }
            to.write_all(&chunk).await?;
        }
        to.shutdown().await
    };
    tokio::try_join!(read, write).map(drop)
}
