//! Online backup. Each is written from one version of the state, so requests go on meanwhile.
//!
//! An operator can [download](Backups::download) one. Or the cluster takes them itself: [`schedule`] decides when and
//! on which node, [`attempt`] stores one and checks it, and [`status`] says how that is going.

mod attempt;
mod schedule;
mod status;

use std::future::ready;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use quorate_raft::Backup;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, mpsc};

pub use self::status::{BackupInfo, BackupRequest, BackupStatus};
use crate::base::{Call, Error};
use crate::state::{AuditTrail, Replica, Store};
use crate::tenancy::BackupOperator;

const EVENT: &str = "cluster.backup";
const MAX_DOWNLOADS: usize = 2;
const CHUNK_BYTES: usize = 64 << 10;
const QUEUED_CHUNKS: usize = 4;
/// A reader that stops would otherwise keep an old version of the state in memory for ever.
const STALL_LIMIT: Duration = Duration::from_secs(60);

/// Takes backups.
#[derive(Clone)]
pub struct Backups {
    store: Store,
    trail: AuditTrail,
    downloads: Arc<Semaphore>,
    /// When this node started, which stands in for the log's own beginning until there is a log.
    started_at_ms: u64,
}

impl Backups {
    pub(crate) fn new(store: &Store, trail: &AuditTrail) -> Self {
        let downloads = Arc::new(Semaphore::new(MAX_DOWNLOADS));
        Self { store: store.clone(), trail: trail.clone(), downloads, started_at_ms: store.now_ms() }
    }

    /// Holds every write acknowledged before the call. One that fails ends in an error, lacks the end that a restore
    /// requires, and has a second event in the audit trail.
    pub async fn download(
        &self,
        call: &Call,
        operator: &BackupOperator,
    ) -> Result<impl Stream<Item = io::Result<Bytes>> + use<>, Error> {
        let slot = self.downloads.clone().try_acquire_owned().map_err(|_| Error::Busy)?;
        self.trail.note(call, operator, EVENT, "", "ok").await?;
        let (trail, call, operator) = (self.trail.clone(), call.clone(), operator.clone());
        let note_failure = move |outcome: &'static str| async move {
            if let Err(error) = trail.note(&call, &operator, EVENT, "", outcome).await {
                tracing::warn!(%error, kind = EVENT, "could not record an audit event");
            }
        };
        let backup = match self.current_state().await {
            Ok(backup) => backup,
            Err(error) => {
                tokio::spawn(note_failure(error.code()));
                return Err(error);
            }
        };

        let (out, mut received) = pipe(STALL_LIMIT);
        let writer = tokio::task::spawn_blocking(move || {
            let written = backup.write(out);
            drop(slot);
            if let Err(error) = &written {
                tracing::warn!(%error, "a backup was cut short");
                tokio::spawn(note_failure("cut_short"));
            }
            written
        });
        let failure = stream::once(writer).filter_map(|ended| ready(ended.map_err(io::Error::other).flatten().err()));
        Ok(stream::poll_fn(move |context| received.poll_recv(context)).map(Ok).chain(failure.map(Err)))
    }

    async fn current_state(&self) -> Result<Backup<Replica>, Error> {
        let backup = self.store.node().raft()?.backup().await?;
        // While the secret is being changed, a backup could need one secret to be read and another to be used.
        if !self.store.master_key().sealed(backup.state().state.key_ring().vault()) {
            return Err(Error::conflict("reseal_pending", "the cluster secret is being changed; reseal first"));
        }
        Ok(backup)
    }
}

/// From a thread that blocks to a task. A write fails once it has waited for `patience`.
fn pipe(patience: Duration) -> (impl Write + Send + use<>, mpsc::Receiver<Bytes>) {
    let (chunks, received) = mpsc::channel(QUEUED_CHUNKS);
    (BufWriter::with_capacity(CHUNK_BYTES, Pipe { chunks, patience, runtime: Handle::current() }), received)
}

struct Pipe {
    chunks: mpsc::Sender<Bytes>,
    patience: Duration,
    runtime: Handle,
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.runtime.block_on(self.chunks.send_timeout(Bytes::copy_from_slice(bytes), self.patience));
        sent.map(|()| bytes.len()).map_err(|_| io::Error::other("its reader went away or stalled"))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
