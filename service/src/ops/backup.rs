//! Online backup. It is written from one version of the state, so requests go on meanwhile.

use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, stream};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, mpsc};

use crate::base::{Call, Error};
use crate::state::{AuditTrail, Store};
use crate::tenancy::BackupOperator;

const MAX_UNDER_WAY: usize = 2;
const CHUNK_BYTES: usize = 64 << 10;
const QUEUED_CHUNKS: usize = 4;
/// A reader that stops would otherwise keep an old version of the state in memory for ever.
const STALL_LIMIT: Duration = Duration::from_secs(60);

/// Takes backups.
#[derive(Clone)]
pub struct Backups {
    store: Store,
    trail: AuditTrail,
    slots: Arc<Semaphore>,
}

impl Backups {
    pub(crate) fn new(store: &Store, trail: &AuditTrail) -> Self {
        Self { store: store.clone(), trail: trail.clone(), slots: Arc::new(Semaphore::new(MAX_UNDER_WAY)) }
    }

    /// Holds every write acknowledged before the call. If it is cut short, it lacks the end that a restore requires.
    pub async fn take(
        &self,
        call: &Call,
        operator: &BackupOperator,
    ) -> Result<impl Stream<Item = Bytes> + use<>, Error> {
        let slot = self.slots.clone().try_acquire_owned().map_err(|_| Error::Busy)?;
        self.trail.note(call, operator, "cluster.backup", "", "ok").await?;
        let backup = self.store.node().raft()?.backup().await?;
        // While the secret is being changed, a backup could need one secret to be read and another to be used.
        if !self.store.master_key().sealed(backup.state().state.key_ring().vault()) {
            return Err(Error::conflict("reseal_pending", "the cluster secret is being changed; reseal first"));
        }

        let (chunks, mut received) = mpsc::channel(QUEUED_CHUNKS);
        let out = BufWriter::with_capacity(CHUNK_BYTES, Pipe { chunks, runtime: Handle::current() });
        tokio::task::spawn_blocking(move || {
            if let Err(error) = backup.write(out) {
                tracing::warn!(%error, "a backup was cut short");
            }
            drop(slot);
        });
        Ok(stream::poll_fn(move |context| received.poll_recv(context)))
    }
}

struct Pipe {
    chunks: mpsc::Sender<Bytes>,
    runtime: Handle,
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.runtime.block_on(self.chunks.send_timeout(Bytes::copy_from_slice(bytes), STALL_LIMIT));
        sent.map(|()| bytes.len()).map_err(|_| io::Error::other("its reader went away or stalled"))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
