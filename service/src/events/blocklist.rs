//! Mirroring revocations into Redis, for gateways that read a blocklist there.
//!
//! Redis itself holds the number of the last event that it has. So it does not matter which node writes, and whatever
//! Redis forgets, it also forgets having had.
//!
//! No event is ever skipped, so none may be one that Redis refuses: each key is short, is set whatever it held before,
//! and has a lifetime that Redis can count.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use quorate_domain::SessionId;
use quorate_domain::model::{Event, EventKind};
use quorate_raft::Consistency;

use super::journal::Journal;
use crate::base::time::{LAST_SECOND, millis, precise};
use crate::infra::{Failure, Redis};
use crate::state::Store;

const POLL: Duration = Duration::from_millis(500);
const EVENTS_PER_READ: usize = 500;
const TOKENS_PER_CALL: usize = 1000;

/// The marker is the first key, and its value now and afterwards are the first arguments. Each further key has a
/// lifetime and a message. A user who may not publish still gets the keys.
const WRITE: &str = "if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
for i = 2, #KEYS do
  redis.call('SET', KEYS[i], '1', 'PX', ARGV[2 * i - 1])
  redis.pcall('PUBLISH', 'token:revoked', ARGV[2 * i])
end
redis.call('SET', KEYS[1], ARGV[2])
return 1";

/// Keeps the blocklist in Redis up to date, if there is a Redis.
#[derive(Clone)]
pub(crate) struct Blocklist {
    store: Store,
    journal: Journal,
    redis: Option<Arc<Redis>>,
    trouble: Arc<Mutex<Option<String>>>,
}

impl Blocklist {
    pub fn new(store: &Store, journal: &Journal, redis: &Option<Arc<Redis>>) -> Self {
        Self { store: store.clone(), journal: journal.clone(), redis: redis.clone(), trouble: Arc::default() }
    }

    /// Why the last attempt failed, if it did.
    pub fn trouble(&self) -> Option<String> {
        self.trouble.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub async fn mirror(&self) {
        let Some(redis) = &self.redis else { return };
        tokio::join!(self.mirror_forever(redis), redis.follow_failovers());
    }

    async fn mirror_forever(&self, redis: &Redis) {
        let (marker, mut growth) =
            (format!("quorate:mirror:{}", self.store.node().cluster_id()), self.journal.growth());
        loop {
            let result = self.mirror_some(redis, &marker).await;
            // The health check finds out for itself whether Redis can be reached.
            let trouble =
                result.as_ref().err().filter(|failure| matches!(failure, Failure::Refused(_) | Failure::Replica));
            *self.trouble.lock().unwrap_or_else(PoisonError::into_inner) =
                trouble.map(|failure| format!("the blocklist is not being written: {failure}"));
            match result {
                Ok(true) => {}
                Ok(false) => drop(tokio::time::timeout(POLL, growth.changed()).await),
                Err(_) => tokio::time::sleep(POLL).await,
            }
        }
    }

    /// Returns whether there may be more to do at once.
    async fn mirror_some(&self, redis: &Redis, marker: &str) -> Result<bool, Failure> {
        if self.store.peek(|reader| reader.view.events(0).next().is_none()) {
            return Ok(false);
        }
        let Some(mut had) = self.read_marker(redis, marker).await? else { return Ok(true) };
        if self.store.peek(|reader| reader.view.events(had).next().is_none()) {
            return Ok(false);
        }
        let events = self
            .store
            .read(Consistency::Default, |reader| Ok(reader.view.events(had).take(EVENTS_PER_READ).cloned().collect()));
        let events: Vec<Event> = events.await.unwrap_or_default();
        if events.is_empty() {
            return Ok(false);
        }

        let live_from_ms = self.store.now_ms().saturating_sub(millis(self.store.settings().leeway));
        let (mut tokens, mut whole) = (Vec::new(), had);
        for event in &events {
            for (jti, expires_at_ms) in live_tokens(event, live_from_ms) {
                tokens.push((jti, event.tenant.as_str(), expires_at_ms));
                if tokens.len() == TOKENS_PER_CALL {
                    if !self.write_tokens(redis, marker, [had, whole], std::mem::take(&mut tokens)).await? {
                        return Ok(true);
                    }
                    had = whole;
                }
            }
            whole = event.number;
        }
        self.write_tokens(redis, marker, [had, whole], tokens).await.map(|_| true)
    }

    /// The number of the last event that Redis has. If the marker is missing, or is not such a number, this starts it
    /// from zero and returns nothing.
    async fn read_marker(&self, redis: &Redis, marker: &str) -> Result<Option<u64>, Failure> {
        let mut restart = redis::cmd("SET");
        restart.arg(marker).arg(0);
        match redis.run::<Option<Vec<u8>>>(redis::cmd("GET").arg(marker)).await {
            // From here on, a flush in the middle of the work shows as a change of the marker.
            Ok(None) => _ = restart.arg("NX"),
            Ok(Some(text)) => {
                let number = str::from_utf8(&text).ok().and_then(|text| text.parse::<u64>().ok());
                // The script compares texts.
                if let Some(number) = number.filter(|number| number.to_string().as_bytes() == text)
                    && !self.is_beyond_journal(number).await
                {
                    return Ok(Some(number));
                }
            }
            Err(Failure::Refused(code)) if code == "WRONGTYPE" => {}
            Err(failure) => return Err(failure),
        }
        redis.run::<()>(&restart).await.map(|()| None)
    }

    /// Whether it is certain that no event has this number. Another node may only be ahead of this one.
    async fn is_beyond_journal(&self, number: u64) -> bool {
        self.store.peek(|reader| number > reader.view.journal_head())
            && self.store.read(Consistency::Quorum, |reader| Ok(number > reader.view.journal_head())).await == Ok(true)
    }

    /// Moves the marker from one value to the other. Returns false, having written nothing, if it had a third.
    async fn write_tokens(
        &self,
        redis: &Redis,
        marker: &str,
        moves: [u64; 2],
        tokens: Vec<(String, &str, u64)>,
    ) -> Result<bool, Failure> {
        let live_from_ms = self.store.now_ms().saturating_sub(millis(self.store.settings().leeway));
        let mut command = redis::cmd("EVAL");
        command.arg(WRITE).arg(tokens.len() + 1).arg(marker);
        for (jti, ..) in &tokens {
            command.arg(format!("token:revoked:{jti}"));
        }
        command.arg(&moves);
        for (jti, tenant, expires_at_ms) in &tokens {
            let message = serde_json::json!({ "jti": jti, "tenant_id": tenant, "expires_at": precise(*expires_at_ms) });
            // Whoever holds an imported key can sign any `exp`, and Redis refuses a lifetime that overflows its clock.
            let lifetime_ms = (*expires_at_ms).min(LAST_SECOND * 1000).saturating_sub(live_from_ms).max(1);
            command.arg(lifetime_ms).arg(message.to_string());
        }
        redis.run(&command).await
    }
}

/// The `jti` and the expiry of each token that the event names and that expires after `live_from_ms`.
fn live_tokens(event: &Event, live_from_ms: u64) -> impl Iterator<Item = (String, u64)> + use<> {
    let has_one_id = event.kind() == EventKind::TokenRevoked || event.jti_is_sid;
    let alone =
        (has_one_id && event.expires_at_ms > live_from_ms).then(|| (hex::encode(&event.id), event.expires_at_ms));
    let mut runs = Vec::new();
    if let Some((session, generations)) =
        SessionId::from_bytes(&event.id).zip(event.tokens.as_ref()).filter(|_| !has_one_id)
    {
        let firsts = [generations.first].into_iter().chain(generations.runs.iter().map(|run| run.last + 1));
        let live = firsts.zip(&generations.runs).filter(|(_, run)| run.expires_at_ms > live_from_ms);
        runs.extend(live.map(|(first, run)| (session, first..=run.last, run.expires_at_ms)));
    }
    let of_session = runs
        .into_iter()
        .flat_map(|(session, numbers, expires_at_ms)| numbers.map(move |number| (session.jti(number), expires_at_ms)));
    alone.into_iter().chain(of_session)
}
