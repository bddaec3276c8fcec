//! When each API key was last used, roughly. A request only leaves a note in memory, and only if the stored time is old;
//! a job writes the notes in batches.

use std::collections::HashSet;
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use quorate_domain::TokenId;
use quorate_domain::model::{NoteApiKeyUses, command};
use tokio::sync::Notify;

use crate::base::Call;
use crate::state::Store;

/// How far the stored time may be behind.
const ROUGHNESS_MS: u64 = 15 * 60_000;
const BATCH_DELAY: Duration = Duration::from_secs(1);
/// A use for which there is no room is noted the next time.
const MAX_BATCH: usize = 2000;

#[derive(Clone)]
pub(crate) struct ApiKeyUses {
    store: Store,
    noted: Arc<(Mutex<HashSet<TokenId>>, Notify)>,
}

impl ApiKeyUses {
    pub fn new(store: &Store) -> Self {
        Self { store: store.clone(), noted: Arc::default() }
    }

    pub fn note(&self, id: TokenId) {
        if self.is_behind(id) {
            let mut noted = self.noted();
            if noted.len() < MAX_BATCH && noted.insert(id) {
                self.noted.1.notify_one();
            }
        }
    }

    pub async fn write_forever(&self) {
        let call = Call::job("api-key-uses");
        loop {
            self.noted.1.notified().await;
            tokio::time::sleep(BATCH_DELAY).await;
            let noted = mem::take(&mut *self.noted());
            // Another node may have written them meanwhile.
            let ids: Vec<_> = noted.into_iter().filter(|id| self.is_behind(*id)).map(|id| id.0.to_vec()).collect();
            if !ids.is_empty()
                && let Err(error) =
                    self.store.propose(&call, None, command::Kind::NoteApiKeyUses(NoteApiKeyUses { ids })).await
            {
                tracing::debug!(%error, "the uses of API keys were not written");
            }
        }
    }

    fn is_behind(&self, id: TokenId) -> bool {
        self.store.peek(|reader| {
            let is_old = |at: u64| at.saturating_add(ROUGHNESS_MS) <= reader.now.0;
            reader.view.api_key(id).is_some_and(|key| key.last_used_at_ms.is_none_or(is_old))
        })
    }

    fn noted(&self) -> MutexGuard<'_, HashSet<TokenId>> {
        self.noted.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
