//! A loopback TCP proxy that can be cut, to put in front of a node's peer listener.
//!
//! It cannot tell its callers apart, so a cut stops every connection *to* its node and none that the node makes.

use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinHandle;

#[derive(Debug)]
pub(crate) struct Proxy {
    open: watch::Sender<bool>,
    acceptor: JoinHandle<()>,
}

impl Proxy {
    pub(crate) fn start(listen: SocketAddr, target: SocketAddr) -> Self {
        let listener = std::net::TcpListener::bind(listen).expect("bind the proxy");
        listener.set_nonblocking(true).expect("configure the proxy");
        let listener = TcpListener::from_std(listener).expect("register the proxy");
        let (open, is_open) = watch::channel(true);
        let acceptor = tokio::spawn(async move {
            loop {
                if let Ok((caller, _)) = listener.accept().await {
                    tokio::spawn(relay_until_cut(caller, target, is_open.clone()));
                }
            }
        });
        Self { open, acceptor }
    }

    /// Closes every connection and turns new ones away. No byte passes after this returns.
    pub(crate) async fn cut(&self) {
        self.open.send_replace(false);
        // Each relay holds a receiver, and so does the acceptor.
        crate::eventually("the proxy's connections close", async || (self.open.receiver_count() == 1).then_some(()))
            .await;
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

async fn relay_until_cut(caller: TcpStream, target: SocketAddr, mut is_open: watch::Receiver<bool>) {
    tokio::select! {
        biased;
        _ = is_open.wait_for(|open| !open) => {}
        _ = relay(caller, target) => {}
    }
}

async fn relay(mut caller: TcpStream, target: SocketAddr) -> std::io::Result<()> {
    let mut node = TcpStream::connect(target).await?;
    caller.set_nodelay(true)?;
    node.set_nodelay(true)?;
    tokio::io::copy_bidirectional(&mut caller, &mut node).await.map(drop)
}
