//! The connection to Redis, which is an outlet and never a source of truth.
//!
//! It is opened on first use, and again after it fails or turns out to lead to a replica. Every command has a time
//! limit. Neither the URL nor the text of a reply reaches an error: Redis quotes the arguments of a command that it
//! does not know, `AUTH` included.

mod sentinel;
mod settings;

use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, Cmd, ErrorKind, FromRedisValue, RedisError};
use tokio::sync::Mutex;

use self::sentinel::Primary;

pub use self::settings::{RedisSettings, RedisSettingsError};

/// For one command, with the connection that it may have to open.
const TIMEOUT: Duration = Duration::from_secs(2);
const ASK_SENTINELS_EVERY: Duration = Duration::from_secs(5);

pub(crate) struct Redis {
    settings: RedisSettings,
    /// With what the Sentinels said when it was opened, if there are any.
    connection: Mutex<Option<(MultiplexedConnection, Option<Primary>)>>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("Redis did not answer in time")]
    Timeout,
    #[error("Redis refused the user or the password")]
    Credentials,
    #[error("cannot connect to Redis: {0}")]
    Unreachable(String),
    #[error("no Sentinel names a primary of that name: {0}")]
    NoPrimary(Box<Failure>),
    /// The command may or may not have run.
    #[error("the connection to Redis failed: {0}")]
    Lost(String),
    #[error("Redis is a read-only replica")]
    Replica,
    /// With the reply's error code.
    #[error("Redis refused a command: {0}")]
    Refused(String),
}

impl Redis {
    pub fn new(settings: &RedisSettings) -> Self {
        Self { settings: settings.clone(), connection: Mutex::new(None) }
    }

    /// Sends `command` once.
    pub async fn run<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Failure> {
        let attempt = async {
            let reply = command.query_async(&mut self.connection().await?).await;
            reply.map_err(|error| Failure::new(&error, Failure::Lost))
        };
        let result = tokio::time::timeout(TIMEOUT, attempt).await.unwrap_or(Err(Failure::Timeout));
        // Whoever holds the lock may be opening a new connection, which is not one to give up.
        if !matches!(result, Ok(_) | Err(Failure::Refused(_)))
            && let Ok(mut connection) = self.connection.try_lock()
        {
            *connection = None;
        }
        result
    }

    /// Leaves a primary that has been replaced. One that the Sentinels cannot reach never learns of that, and goes on
    /// taking writes that nobody reads. It returns at once if there are no Sentinels, and otherwise never.
    pub async fn follow_failovers(&self) {
        let Some(sentinels) = &self.settings.sentinels else { return };
        loop {
            tokio::time::sleep(ASK_SENTINELS_EVERY).await;
            if let Ok(Ok(primary)) = tokio::time::timeout(TIMEOUT, sentinels.primary()).await {
                let mut connection = self.connection.lock().await;
                connection.take_if(|(_, ours)| ours.as_ref().is_some_and(|ours| primary.replaces(ours)));
            }
        }
    }

    async fn connection(&self) -> Result<MultiplexedConnection, Failure> {
        let mut slot = self.connection.lock().await;
        if let Some((connection, _)) = &*slot {
            return Ok(connection.clone());
        }
        let RedisSettings { server, sentinels } = &self.settings;
        let opened = match sentinels {
            None => (connect(server).await?, None),
            Some(sentinels) => {
                let primary = sentinels.primary().await?;
                (connect(&primary.client(server)?).await?, Some(primary))
            }
        };
        Ok(slot.insert(opened).0.clone())
    }
}

async fn connect(client: &Client) -> Result<MultiplexedConnection, Failure> {
    let under_our_timeout = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
    let opened = client.get_multiplexed_async_connection_with_config(&under_our_timeout).await;
    opened.map_err(|error| Failure::new(&error, Failure::Unreachable))
}

impl Failure {
    fn new(error: &RedisError, of_network: fn(String) -> Self) -> Self {
        match (error.kind(), error.code()) {
            (ErrorKind::AuthenticationFailed, _) | (_, Some("NOAUTH" | "WRONGPASS")) => Self::Credentials,
            (_, Some("READONLY" | "MASTERDOWN")) => Self::Replica,
            // Before Redis 7, an error within a script comes wrapped in another.
            (_, Some("ERR")) if error.detail().is_some_and(|detail| detail.contains("READONLY")) => Self::Replica,
            (_, Some(code)) => Self::Refused(code.to_owned()),
            (ErrorKind::Io, _) => of_network(error.to_string()),
            _ => of_network(error.category().to_owned()),
        }
    }
}
