//! A loopback TCP proxy that can be cut, slowed or held, to put in front of a node's peer listener.
//!
//! It cannot tell its callers apart, so a fault strikes every connection *through* it and none that its node makes.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until};

const CHUNK_BYTES: usize = 16 * 1024;
const CHUNKS_IN_FLIGHT: usize = 256;

/// Not the caller's, or a test that is busy making requests would hold up heartbeats, and cause an election.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    Builder::new_multi_thread().thread_name("proxy").enable_all().build().expect("start the proxies' runtime")
});

/// How a link falls short of loopback. The default does not.
#[derive(Debug, Clone, Copy, Default)]
pub struct Link {
    pub round_trip: Duration,
    /// For each connection, in each direction.
    pub bytes_per_second: Option<u32>,
}

/// One direction of a proxy's connections.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Calls,
    Replies,
}

#[derive(Debug, Clone, Default)]
struct Faults {
    link: Link,
    held: Vec<Way>,
}

#[derive(Debug)]
pub struct Proxy {
    address: SocketAddr,
    open: watch::Sender<bool>,
    faults: watch::Sender<Faults>,
    carried: Arc<AtomicU64>,
    acceptor: JoinHandle<()>,
}

impl Proxy {
    pub(crate) fn start(listen: SocketAddr, target: SocketAddr) -> Self {
        let listener = std::net::TcpListener::bind(listen).expect("bind the proxy");
        listener.set_nonblocking(true).expect("configure the proxy");
        let _entered = RUNTIME.enter();
        let listener = TcpListener::from_std(listener).expect("register the proxy");
        let address = listener.local_addr().expect("the proxy's address");
        let (open, is_open) = watch::channel(true);
        let (faults, current) = watch::channel(Faults::default());
        let carried = Arc::<AtomicU64>::default();
        let count = carried.clone();
        let acceptor = tokio::spawn(async move {
            loop {
                if let Ok((caller, _)) = listener.accept().await {
                    tokio::spawn(relay_until_cut(caller, target, is_open.clone(), current.clone(), count.clone()));
                }
            }
        });
        Self { address, open, faults, carried, acceptor }
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Keeps what is sent that way, and closes nothing, as when packets are lost under TCP.
    pub fn hold(&self, way: Way) {
        self.faults.send_modify(|faults| faults.held.push(way));
    }

    /// Delivers what was held, late.
    pub fn release(&self, way: Way) {
        self.faults.send_modify(|faults| faults.held.retain(|held| *held != way));
    }

    /// Closes every connection and turns new ones away. No byte passes after this returns.
    pub(crate) async fn cut(&self) {
        self.open.send_replace(false);
        // Each relay holds a receiver, and so does the acceptor.
        crate::eventually("the proxy's connections close", async || (self.open.receiver_count() == 1).then_some(()))
            .await;
    }

    pub fn shape(&self, link: Link) {
        self.faults.send_modify(|faults| faults.link = link);
    }

    pub(crate) fn carried_bytes(&self) -> u64 {
        self.carried.load(Ordering::Relaxed)
    }

    pub(crate) fn heal(&self) {
        self.open.send_replace(true);
        self.faults.send_modify(|faults| faults.held.clear());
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
    faults: watch::Receiver<Faults>,
    carried: Arc<AtomicU64>,
) {
    tokio::select! {
        biased;
        _ = is_open.wait_for(|open| !open) => {}
        _ = relay(caller, target, &faults, &carried) => {}
    }
}

async fn relay(
    mut caller: TcpStream,
    target: SocketAddr,
    faults: &watch::Receiver<Faults>,
    carried: &AtomicU64,
) -> io::Result<()> {
    let mut node = TcpStream::connect(target).await?;
    caller.set_nodelay(true)?;
    node.set_nodelay(true)?;
    let ((from_caller, to_caller), (from_node, to_node)) = (caller.split(), node.split());
    let calls = carry(Way::Calls, from_caller, to_node, faults, carried);
    tokio::try_join!(calls, carry(Way::Replies, from_node, to_caller, faults, carried)).map(drop)
}

/// One direction. Reading goes on while earlier bytes are in flight, so that delay alone does not limit the rate.
async fn carry(
    way: Way,
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    faults: &watch::Receiver<Faults>,
    carried: &AtomicU64,
) -> io::Result<()> {
    let (depart, mut in_flight) = mpsc::channel(CHUNKS_IN_FLIGHT);
    let read = async move {
        let mut buffer = vec![0; CHUNK_BYTES];
        while let length @ 1.. = from.read(&mut buffer).await? {
            carried.fetch_add(length as u64, Ordering::Relaxed);
            let Link { round_trip, bytes_per_second } = faults.borrow().link;
            if let Some(rate) = bytes_per_second {
                sleep(Duration::from_secs(length as u64) / rate).await;
            }
            let arrival = (!round_trip.is_zero()).then(|| Instant::now() + round_trip / 2);
            depart.send((arrival, buffer[..length].to_vec())).await.map_err(io::Error::other)?;
        }
        Ok(())
    };
    let write = async {
        let mut faults = faults.clone();
        while let Some((arrival, chunk)) = in_flight.recv().await {
            if let Some(arrival) = arrival {
                sleep_until(arrival).await;
            }
            faults.wait_for(|faults| !faults.held.contains(&way)).await.map(drop).map_err(io::Error::other)?;
            to.write_all(&chunk).await?;
        }
        to.shutdown().await
    };
    tokio::try_join!(read, write).map(drop)
}
