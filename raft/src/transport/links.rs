//! Dialling other nodes. Connections are made on first use and remade after a failure; names are resolved each time.

use std::collections::HashMap;
use std::error::Error;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{io, iter};

use bytes::Bytes;
use hyper_util::rt::TokioIo;
use quorate_proto::peer::peer_client::PeerClient;
use quorate_proto::peer::{HelloReply, HelloRequest};
use quorate_storage::Folder;
use quorate_storage::types::{Member, RaftId};
use tokio::net::TcpStream;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_rustls::client::TlsStream;
use tonic::transport::{Channel, Endpoint};
use tonic::{Request, Status};

use super::{CLUSTER, MAX_MESSAGE_BYTES, PING_INTERVAL, TARGET, Tls, WINDOW_BYTES};
use crate::cluster::topology::Topology;
use crate::{ClusterSecret, Config, Peer};

/// Past this many, all are forgotten; those still wanted are made again.
const MAX_CHANNELS: usize = 256;
/// A ping queues behind up to a window of snapshot. This lets that much cross at 64 KiB a second.
const SNAPSHOT_PING_TIMEOUT: Duration = Duration::from_secs(WINDOW_BYTES as u64 / (64 << 10));

/// Each lane has its own connection, so that a heartbeat never queues behind entries or a snapshot.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Lane {
    Control,
    Log,
    Snapshot,
}

/// Why a node gave no answer.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ProbeError {
    #[error("it has a different cluster secret")]
    WrongSecret,
    #[error("it does not answer ({0})")]
    Unreachable(String),
}

pub(crate) struct Links {
    pub secret_ids: Vec<Bytes>,
    tls: Tls,
    folder: Arc<Folder>,
    topology: watch::Receiver<Topology>,
    peers: Vec<Peer>,
    call_timeout: Duration,
    channels: Mutex<HashMap<(String, Lane), Channel>>,
    /// Connections run where this was made, whoever is the first to use one.
    runtime: Handle,
}

/// The way to one member.
pub(crate) struct Link<'a> {
    links: &'a Links,
    cluster_id: &'a str,
    target: RaftId,
    address: Option<String>,
}

impl Links {
    pub fn new(config: &Config, tls: &Tls, folder: Arc<Folder>, topology: watch::Receiver<Topology>) -> Self {
        let (peers, call_timeout) = (config.peers().to_vec(), config.timing.call_timeout());
        let secret_ids = config.secrets().map(ClusterSecret::check).collect();
        let (tls, channels, runtime) = (tls.clone(), Mutex::default(), Handle::current());
        Self { secret_ids, tls, folder, topology, peers, call_timeout, channels, runtime }
    }

    pub fn to(&self, target: RaftId) -> Link<'_> {
        let address = self.topology.borrow().member(target).map(|member| self.address_of(member));
        Link { links: self, cluster_id: self.folder.cluster_id().unwrap_or_default(), target, address }
    }

    /// As [`Self::to`], for a member that the topology may not show yet.
    pub fn to_member(&self, target: RaftId, member: &Member) -> Link<'_> {
        let link = self.to(target);
        Link { address: link.address.or_else(|| Some(self.address_of(member))), ..link }
    }

    /// The way to a member of a cluster that this node has yet to join.
    pub fn before_joining<'a>(&'a self, cluster_id: &'a str, target: RaftId, member: Member) -> Link<'a> {
        Link { cluster_id, ..self.to_member(target, &member) }
    }

    /// This node's own list of peers comes first, so that a cluster whose members have all moved can meet again.
    pub fn address_of(&self, member: &Member) -> String {
        let listed = self.peers.iter().find(|peer| peer.name == member.name && !member.moved);
        listed.map_or(&member.address, |peer| &peer.address).clone()
    }

    pub async fn hello(&self, address: &str, request: HelloRequest) -> Result<HelloReply, ProbeError> {
        let reply = timeout(self.call_timeout, self.client(address, Lane::Control).hello(request)).await;
        let reply = reply.map_err(|_| ProbeError::Unreachable("timed out".into()))?;
        let reply = reply.map(tonic::Response::into_inner).map_err(|status| {
            let root = iter::successors(Some(&status as &dyn Error), |&error| error.source()).last();
            match root.and_then(|root| root.downcast_ref()) {
                Some(ProbeError::WrongSecret) => ProbeError::WrongSecret,
                _ => ProbeError::Unreachable(root.map(ToString::to_string).unwrap_or_default()),
            }
        })?;
        // With an operator's own authority, the handshake says nothing about the secret.
        let shared = reply.secret_ids.iter().any(|id| self.secret_ids.contains(id));
        shared.then_some(reply).ok_or(ProbeError::WrongSecret)
    }

    fn client(&self, address: &str, lane: Lane) -> PeerClient<Channel> {
        let mut channels = self.channels.lock().unwrap_or_else(PoisonError::into_inner);
        if channels.len() >= MAX_CHANNELS {
            channels.clear();
        }
        let channel =
            channels.entry((address.to_owned(), lane)).or_insert_with(|| self.channel(address.to_owned(), lane));
        PeerClient::new(channel.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    fn channel(&self, address: String, lane: Lane) -> Channel {
        let (tls, _entered) = (self.tls.clone(), self.runtime.enter());
        // The connector does the TLS and knows the address, so the URI is only a label.
        Endpoint::from_static("http://peer")
            .connect_timeout(self.call_timeout)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(if lane == Lane::Snapshot { SNAPSHOT_PING_TIMEOUT } else { 2 * self.call_timeout })
            .keep_alive_while_idle(true)
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES)
            .connect_with_connector_lazy(tower::service_fn(move |_| connect(tls.clone(), address.clone())))
    }
}

impl Link<'_> {
    pub fn client(&self, lane: Lane) -> Result<PeerClient<Channel>, Status> {
        let address = self.address.as_ref().ok_or_else(|| Status::unavailable("the member's address is not known"))?;
        Ok(self.links.client(address, lane))
    }

    /// A request that only this member will take.
    pub fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Ok(cluster_id) = self.cluster_id.parse() {
            request.metadata_mut().insert(CLUSTER, cluster_id);
        }
        request.metadata_mut().insert(TARGET, self.target.into());
        request
    }

    /// As [`Self::request`], for a call that should be answered at once.
    pub fn small<T>(&self, message: T) -> Request<T> {
        let mut request = self.request(message);
        request.set_timeout(self.links.call_timeout);
        request
    }
}

async fn connect(tls: Tls, address: String) -> Result<TokioIo<TlsStream<TcpStream>>, Box<dyn Error + Send + Sync>> {
    let stream = TcpStream::connect(&address).await?;
    stream.set_nodelay(true)?;
    match tls.connector.connect(tls.name_of(&address)?, stream).await {
        Ok(stream) => Ok(TokioIo::new(stream)),
        Err(error) if tls.derived && is_untrusted(&error) => Err(ProbeError::WrongSecret.into()),
        Err(error) => Err(error.into()),
    }
}

fn is_untrusted(error: &io::Error) -> bool {
    matches!(error.get_ref().and_then(|cause| cause.downcast_ref()), Some(rustls::Error::InvalidCertificate(_)))
}
