//! Accepting connections from peers. Nothing is read from a caller until it has proved that it holds the secret.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use quorate_proto::peer::peer_server::PeerServer;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::timeout;
use tokio_rustls::server::TlsStream;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::Server;

use super::server::Service;
use super::{MAX_MESSAGE_BYTES, PING_INTERVAL, Tls, WINDOW_BYTES};
use crate::node::Core;
use crate::{Machine, Stopped};

const MAX_HANDSHAKES: usize = 256;

impl<M: Machine> Core<M> {
    pub async fn serve_peers(self: Arc<Self>, listener: TcpListener, tls: Tls) {
        let (accepted, connections) = mpsc::channel(MAX_HANDSHAKES);
        self.spawn(self.clone().accept(listener, tls, accepted));
        let served = Server::builder()
            .http2_keepalive_interval(Some(5 * PING_INTERVAL))
            .http2_keepalive_timeout(Some(4 * self.config.timing.call_timeout()))
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES)
            // A node that resumes from a pause finds every heartbeat of that time cancelled. That is no attack.
            .http2_max_pending_accept_reset_streams(Some(4096))
            .add_service(PeerServer::new(Service::new(self.clone())).max_decoding_message_size(MAX_MESSAGE_BYTES))
            .serve_with_incoming(ReceiverStream::new(connections).map(Ok::<_, Infallible>));
        if let Err(error) = served.await {
            self.stop(Stopped::Raft(format!("the peer listener failed: {error}")));
        }
    }

    async fn accept(self: Arc<Self>, listener: TcpListener, tls: Tls, accepted: mpsc::Sender<TlsStream<TcpStream>>) {
        let slots = Arc::new(Semaphore::new(MAX_HANDSHAKES));
        while let Ok(slot) = slots.clone().acquire_owned().await {
            let Ok((stream, address)) = listener.accept().await else {
                // Most likely out of file descriptors, which only time can cure.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            // Without it the connection is slower, not wrong.
            let _ = stream.set_nodelay(true);
            let (handshake, accepted) =
                (timeout(self.config.timing.call_timeout(), tls.acceptor.accept(stream)), accepted.clone());
            let core = self.clone();
            self.spawn(async move {
                match handshake.await {
                    Ok(Ok(stream)) => drop(accepted.send(stream).await),
                    Ok(Err(error)) => core.refusals.note(address, &error),
                    Err(_) => tracing::debug!(%address, "a peer did not finish its handshake"),
                }
                drop(slot);
            });
        }
    }
}
