//! Allows in Redis. Every command has a time limit, and after a failure Redis is left alone for a moment, so a Redis
//! that is down costs requests little. Neither its URL nor the text of a reply reaches an error.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use redis::aio::MultiplexedConnection;
use redis::{Client, Cmd, FromRedisValue, cmd};

use super::{Entry, Key};
use crate::secret::Secret;
use crate::{BuildError, Error};

const GENERATION: &str = "quorate:allows:generation";
/// For one command, with the connection that it may have to open.
const TIMEOUT: Duration = Duration::from_millis(500);
const REST: Duration = Duration::from_secs(1);

pub(super) struct Redis {
    client: Client,
    connection: tokio::sync::Mutex<Option<MultiplexedConnection>>,
    failed_at: Mutex<Option<Instant>>,
}

impl Redis {
    pub fn new(url: &Secret) -> Result<Self, BuildError> {
        if url.expose().starts_with("rediss:") {
            // The client takes the process's provider, and panics if it cannot tell which. One already set will do.
            let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        }
        let client = Client::open(url.expose()).map_err(|_| {
            BuildError::new("the cache's URL must be redis:// or rediss://, then [[USER]:PASSWORD@]HOST[:PORT][/DB]")
        })?;
        Ok(Self { client, connection: tokio::sync::Mutex::new(None), failed_at: Mutex::new(None) })
    }

    /// The generation and the entry, as of one moment.
    pub async fn get(&self, key: &Key) -> Result<(u64, Option<Entry>), Error> {
        if self.failed_at().is_some_and(|at| at.elapsed() < REST) {
            return Err(Error::Unavailable("Redis has just failed".into()));
        }
        let (generation, entry): (Option<u64>, Option<Vec<u8>>) =
            self.run(cmd("MGET").arg(GENERATION).arg(name(key))).await?;
        // Without its key, as after an eviction, there is no telling which entries were flushed.
        let Some(generation) = generation else { return Ok((self.new_generation().await?, None)) };
        Ok((generation, entry.and_then(|json| serde_json::from_slice(&json).ok())))
    }

    pub async fn set(&self, key: &Key, entry: &Entry, lifetime_ms: u64) {
        if let Ok(json) = serde_json::to_vec(entry) {
            // A failure costs one more question later.
            let _: Result<(), _> = self.run(cmd("SET").arg(name(key)).arg(json).arg("PX").arg(lifetime_ms)).await;
        }
    }

    pub async fn flush(&self) -> Result<(), Error> {
        self.new_generation().await.map(drop)
    }

    async fn new_generation(&self) -> Result<u64, Error> {
        let generation = RandomState::new().hash_one(0);
        self.run(cmd("SET").arg(GENERATION).arg(generation)).await.map(|()| generation)
    }

    async fn run<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Error> {
        let attempt = async { command.query_async(&mut self.connection().await?).await };
        let why = match tokio::time::timeout(TIMEOUT, attempt).await {
            Ok(Ok(reply)) => return Ok(reply),
            Ok(Err(error)) => error.category().to_owned(),
            Err(_) => "no answer in time".to_owned(),
        };
        if self.failed_at().replace(Instant::now()).is_none_or(|before| before.elapsed() >= REST) {
            tracing::warn!(why, "the Redis that caches Quorate's allows failed");
        }
        // Whoever holds the lock may be opening a new connection, which is not one to give up.
        if let Ok(mut connection) = self.connection.try_lock() {
            *connection = None;
        }
        Err(Error::Unavailable(format!("Redis failed: {why}")))
    }

    async fn connection(&self) -> redis::RedisResult<MultiplexedConnection> {
        let mut slot = self.connection.lock().await;
        match &*slot {
            Some(connection) => Ok(connection.clone()),
            None => Ok(slot.insert(self.client.get_multiplexed_async_connection().await?).clone()),
        }
    }

    fn failed_at(&self) -> MutexGuard<'_, Option<Instant>> {
        self.failed_at.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn name(key: &Key) -> String {
    format!("quorate:allow:{}", hex::encode(key))
}
