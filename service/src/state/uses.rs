//! When API keys and clients' previous secrets were last used, roughly. A request only leaves a note in memory, and only
//! if the stored time is old; a job writes the notes in batches.

use std::collections::HashSet;
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use quorate_domain::TokenId;
use quorate_domain::model::{NoteUses, command};
use tokio::sync::Notify;

use super::store::Store;
use crate::base::Call;

/// How far the stored time may be behind. Whoever replaces a secret watches it, to learn when the old one can go.
const API_KEY_ROUGHNESS_MS: u64 = 15 * 60_000;
const SECRET_ROUGHNESS_MS: u64 = 5000;
const BATCH_DELAY: Duration = Duration::from_secs(1);
/// A use for which there is no room is noted the next time.
const MAX_BATCH: usize = 2000;

#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Used {
    ApiKey(TokenId),
    /// Of the client of this id.
    PreviousSecret(String),
}

#[derive(Clone)]
pub(crate) struct Uses {
    store: Store,
    noted: Arc<(Mutex<HashSet<Used>>, Notify)>,
}

impl Uses {
    pub fn new(store: &Store) -> Self {
        Self { store: store.clone(), noted: Arc::default() }
    }

    pub fn note(&self, used: Used) {
        if self.is_behind(&used) {
            let mut noted = self.noted();
            if noted.len() < MAX_BATCH && noted.insert(used) {
                self.noted.1.notify_one();
            }
        }
    }

    pub async fn write_forever(&self) {
        let call = Call::job("uses");
        loop {
            self.noted.1.notified().await;
            tokio::time::sleep(BATCH_DELAY).await;
            let (noted, mut command) = (mem::take(&mut *self.noted()), NoteUses::default());
            // Another node may have written them meanwhile.
            for used in noted.into_iter().filter(|used| self.is_behind(used)) {
                match used {
                    Used::ApiKey(id) => command.api_keys.push(id.0.to_vec()),
                    Used::PreviousSecret(id) => command.previous_secrets.push(id),
                }
            }
            if command != NoteUses::default()
                && let Err(error) = self.store.propose(&call, None, command::Kind::NoteUses(command)).await
            {
                tracing::debug!(%error, "the uses of credentials were not written");
            }
        }
    }

    fn is_behind(&self, used: &Used) -> bool {
        self.store.peek(|reader| {
            let (stored, roughness_ms) = match used {
                Used::ApiKey(id) => (reader.view.api_key(*id).map(|key| key.last_used_at_ms), API_KEY_ROUGHNESS_MS),
                Used::PreviousSecret(id) => {
                    (reader.view.client(id).map(|client| client.previous_secret_used_at_ms), SECRET_ROUGHNESS_MS)
                }
            };
            stored.is_some_and(|at| at.is_none_or(|at| at.saturating_add(roughness_ms) <= reader.now.0))
        })
    }

    fn noted(&self) -> MutexGuard<'_, HashSet<Used>> {
        self.noted.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
