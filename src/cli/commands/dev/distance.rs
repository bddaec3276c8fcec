//! Distance between the nodes of a development cluster: a proxy in front of each peer listener, which holds every
//! byte for half the round trip.
//!
//! The proxy takes the address that the members know, and the node listens behind it. So the data is the same with
//! and without proxies.

use std::io;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

use super::layout::Layout;
use crate::node::listen;

/// Up to the most that `--timing wan` is made for.
const ROUND_TRIPS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_millis(300);
const CHUNK_BYTES: usize = 16 << 10;
const CHUNKS_IN_FLIGHT: usize = 256;
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub fn parse_round_trip(text: &str) -> Result<Duration, String> {
    let round_trip = humantime::parse_duration(text).ok().filter(|time| ROUND_TRIPS.contains(time));
    let (least, most) = (ROUND_TRIPS.start(), ROUND_TRIPS.end());
    round_trip.ok_or_else(|| format!("it must be a round trip from {least:?} to {most:?}, such as 80ms"))
}

/// Starts the proxies that `layout` calls for, if any. They run until the set is dropped.
pub fn start_proxies(layout: &Layout) -> Result<JoinSet<()>, listen::Error> {
    let mut proxies = JoinSet::new();
    if let Some(round_trip) = layout.round_trip {
        for node in layout.nodes() {
            proxies.spawn(serve(listen::bind("port", node.peer_address)?, node.peer_listen, round_trip / 2));
        }
    }
    Ok(proxies)
}

async fn serve(listener: TcpListener, node: SocketAddr, delay: Duration) {
    let mut relays = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((caller, _)) => drop(relays.spawn(relay(caller, node, delay))),
                // A lack of file descriptors would otherwise spin.
                Err(_) => sleep(ACCEPT_PAUSE).await,
            },
            // A relay that fails closes both of its ends, and the nodes report that themselves.
            Some(_) = relays.join_next() => {}
        }
    }
}

async fn relay(mut caller: TcpStream, node: SocketAddr, delay: Duration) -> io::Result<()> {
    let mut node = TcpStream::connect(node).await?;
    caller.set_nodelay(true)?;
    node.set_nodelay(true)?;
    let ((from_caller, to_caller), (from_node, to_node)) = (caller.split(), node.split());
    tokio::try_join!(carry(from_caller, to_node, delay), carry(from_node, to_caller, delay)).map(drop)
}

/// One direction. Reading goes on while earlier bytes are in flight, so that delays do not add up.
async fn carry(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>, delay: Duration) -> io::Result<()> {
    let (depart, mut in_flight) = mpsc::channel(CHUNKS_IN_FLIGHT);
    let read = async move {
        let mut buffer = vec![0; CHUNK_BYTES];
        while let length @ 1.. = from.read(&mut buffer).await? {
            depart.send((Instant::now() + delay, buffer[..length].to_vec())).await.map_err(io::Error::other)?;
        }
        Ok(())
    };
    let write = async {
        while let Some((arrival, chunk)) = in_flight.recv().await {
            sleep_until(arrival).await;
            to.write_all(&chunk).await?;
        }
        to.shutdown().await
    };
    tokio::try_join!(read, write).map(drop)
}
