//! The task that reads the feed, from one node after another, and keeps the keys current.
//!
//! Keys are fetched between events, by this task alone. So a set never brings back a key whose revocation has been
//! read, and a revocation that comes after the set is always read after it.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use boot_time::Instant;
use reqwest::{Method, Response};
use tokio::time::{sleep, timeout};

use super::events::{Decoder, Event, Position};
use super::known::Heartbeat;
use super::{Feed, Known};
use crate::jwt::Jwks;
use crate::nodes::{Call, JWKS, Nodes, Reply};
use crate::service_tokens::ServiceTokens;
use crate::time::jittered;
use crate::tls::cause;

/// Freshness is the node's count of time added to ours, so it is started afresh before the two can drift apart.
const MAX_STREAM_AGE: Duration = Duration::from_secs(600);
/// Heartbeats come every second.
const MAX_SILENCE: Duration = Duration::from_secs(3);
const MAX_KEYS_AGE: Duration = Duration::from_secs(300);
/// Anyone can present a token with an unknown `kid`.
const MIN_KEYS_AGE: Duration = Duration::from_secs(5);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

pub(crate) struct Reader {
    feed: Arc<Feed>,
    nodes: Arc<Nodes>,
    tokens: Arc<ServiceTokens>,
    /// Which node to read from.
    turn: usize,
    /// Since the last heartbeat that came in time.
    failures: u32,
    keys_fetched_at: Option<Instant>,
    /// Whether this stream has had a heartbeat.
    has_beaten: bool,
}

impl Reader {
    pub fn new(feed: Arc<Feed>, nodes: Arc<Nodes>, tokens: Arc<ServiceTokens>) -> Self {
        Self { feed, nodes, tokens, turn: 0, failures: 0, keys_fetched_at: None, has_beaten: false }
    }

    /// It never returns.
    pub async fn run(mut self) {
        loop {
            let Err(why) = self.follow().await else {
                self.turn = 0;
                continue;
            };
            // Less and less often, while the trouble lasts.
            if self.failures == 0 || self.failures.is_power_of_two() {
                tracing::warn!(why, "Quorate's feed was lost");
            }
            let pause = FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(self.failures)).min(LONGEST_PAUSE);
            (self.turn, self.failures) = (self.turn.wrapping_add(1), self.failures.saturating_add(1));
            sleep(jittered(pause)).await;
        }
    }

    /// Reads one stream until it is old, or fails.
    async fn follow(&mut self) -> Result<(), String> {
        // Before the request leaves, so that adding the node's count to it can only err towards stale.
        let asked_at = Instant::now();
        self.has_beaten = false;
        let mut stream = timeout(MAX_SILENCE, self.open()).await.map_err(|_| "the node did not answer")??;
        let (mut decoder, max_age) = (Decoder::default(), jittered(MAX_STREAM_AGE));
        while asked_at.elapsed() < max_age {
            let chunk = timeout(MAX_SILENCE, stream.chunk()).await.map_err(|_| "the node fell silent")?;
            let chunk = chunk.map_err(|error| cause(&error))?.ok_or("the node ended the stream")?;
            for event in decoder.push(&chunk)? {
                self.take(event, asked_at).await?;
            }
        }
        Ok(())
    }

    async fn open(&self) -> Result<Response, String> {
        let mut request = self.tokens.credentials.sign(self.nodes.stream(self.turn, "/v1/revocations"));
        // Only from a heartbeat: resuming from within the set that follows a reset would miss the rest of it.
        if let Some(Heartbeat { position: Position { epoch, number }, .. }) = &self.feed.write().heartbeat {
            request = request.header("last-event-id", format!("{epoch}-{number}"));
        }
        let response = request.send().await.map_err(|error| cause(&error))?;
        if response.status().is_success() {
            return Ok(response);
        }
        Err(Reply::read(response).await?.accepted().err().map(|error| error.to_string()).unwrap_or_default())
    }

    async fn take(&mut self, event: Event, asked_at: Instant) -> Result<(), String> {
        match event {
            Event::Error { code } => return Err(format!("the node ended the stream with {code}")),
            Event::Reset => self.reset(),
            Event::Heartbeat { id, as_of: cluster_time, elapsed_ms, tenants } => {
                // Only the first of a stream says which, and what the last stream had is no guide.
                if !std::mem::replace(&mut self.has_beaten, true) {
                    self.feed.write().guests = tenants;
                }
                let as_of = asked_at + Duration::from_millis(elapsed_ms).min(asked_at.elapsed());
                self.renew_keys(asked_at).await?;
                self.feed.write().beat(Heartbeat { position: id, as_of_ms: cluster_time.0, as_of });
                // A request that was held up on its way makes every heartbeat of its stream look that late.
                if !self.feed.is_fresh() {
                    return Err("a heartbeat came too late".to_owned());
                }
                self.failures = 0;
            }
            event => self.feed.write().learn(event),
        }
        Ok(())
    }

    fn reset(&mut self) {
        *self.feed.write() = Known::default();
        self.keys_fetched_at = None;
    }

    /// Once for each stream and each reset, and then when they are due. The tenant comes with them: a feed says
    /// nothing of another tenant's tokens, and this service's client may have been made again in another.
    async fn renew_keys(&mut self, stream_began: Instant) -> Result<(), String> {
        let missed = self.feed.missed_a_key.load(Ordering::Relaxed);
        let max_age = if missed { MIN_KEYS_AGE } else { MAX_KEYS_AGE };
        if self.keys_fetched_at.is_some_and(|at| at >= stream_began && at.elapsed() < max_age) {
            return Ok(());
        }
        self.feed.missed_a_key.store(false, Ordering::Relaxed);
        let jwks = async { self.nodes.call(Call::new(Method::GET, JWKS), |request| request).await?.json::<Jwks>() };
        let (tenant, jwks) = tokio::try_join!(self.tokens.tenant(), jwks).map_err(|error| error.to_string())?;

        let keys = jwks.keys_of(&tenant);
        let mut known = self.feed.write();
        if known.heartbeat.is_some() && known.tenant != tenant {
            known.heartbeat = None;
            return Err("the service's client is now of another tenant".to_owned());
        }
        (known.tenant, known.keys) = (tenant, keys);
        self.keys_fetched_at = Some(Instant::now());
        Ok(())
    }
}
