//! The connection to Redis, which is an outlet and never a source of truth.
//!
//! It is opened on first use and again after it fails, and every command has a time limit. Neither the URL nor the
//! text of a reply reaches an error: Redis quotes the arguments of a command that it does not know, `AUTH` included.

use std::fmt;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, Cmd, ErrorKind, FromRedisValue, RedisError, TlsCertificates};
use tokio::sync::Mutex;

use crate::Secret;

/// For one command, with the connection that it may have to open.
const TIMEOUT: Duration = Duration::from_secs(2);

/// Where Redis is, and how to log in. Its `Debug` is redacted.
#[derive(Clone)]
pub struct RedisSettings(Client);

#[derive(Debug, thiserror::Error)]
pub enum RedisSettingsError {
    #[error(
        "--redis-url must be redis:// or rediss://, then [[USER]:PASSWORD@]HOST[:PORT][/DB], \
         with any punctuation in the password percent-encoded"
    )]
    Url,
    #[error("--redis-ca-file needs a rediss:// URL")]
    AuthorityWithoutTls,
    #[error("--redis-ca-file does not hold well-formed certificates in PEM")]
    Authority,
}

pub(crate) struct Redis {
    client: Client,
    connection: Mutex<Option<MultiplexedConnection>>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("Redis did not answer in time")]
    Timeout,
    #[error("Redis refused the user or the password")]
    Credentials,
    #[error("cannot connect to Redis: {0}")]
    Unreachable(String),
    /// The command may or may not have run.
    #[error("the connection to Redis failed: {0}")]
    Lost(String),
    /// With the reply's error code.
    #[error("Redis refused a command: {0}")]
    Refused(String),
}

impl RedisSettings {
    /// Without `authority_pem`, TLS trusts the system's authorities.
    pub fn new(url: &Secret, authority_pem: Option<&str>) -> Result<Self, RedisSettingsError> {
        // The client takes the process's provider, and panics if it cannot tell which that is. One already set will do.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let url = url::Url::parse(url.expose()).map_err(|_| RedisSettingsError::Url)?;
        if !matches!(url.scheme(), "redis" | "rediss") || url.fragment().is_some() {
            return Err(RedisSettingsError::Url);
        }
        let client = Client::open(url.as_str()).map_err(|_| RedisSettingsError::Url)?;
        match authority_pem {
            None => Ok(Self(client)),
            Some(_) if url.scheme() != "rediss" => Err(RedisSettingsError::AuthorityWithoutTls),
            Some(pem) => {
                crate::Expiry::of_pem(pem).map_err(|_| RedisSettingsError::Authority)?;
                let certificates = TlsCertificates { client_tls: None, root_cert: Some(pem.into()) };
                Client::build_with_tls(url.as_str(), certificates).map(Self).map_err(|_| RedisSettingsError::Authority)
            }
        }
    }
}

impl fmt::Debug for RedisSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("RedisSettings(..)")
    }
}

impl Redis {
    pub fn new(settings: &RedisSettings) -> Self {
        Self { client: settings.0.clone(), connection: Mutex::new(None) }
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

    async fn connection(&self) -> Result<MultiplexedConnection, Failure> {
        let mut slot = self.connection.lock().await;
        if let Some(connection) = &*slot {
            return Ok(connection.clone());
        }
        let under_our_timeout = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let opened = self.client.get_multiplexed_async_connection_with_config(&under_our_timeout).await;
        Ok(slot.insert(opened.map_err(|error| Failure::new(&error, Failure::Unreachable))?).clone())
    }
}

impl Failure {
    fn new(error: &RedisError, of_network: fn(String) -> Self) -> Self {
        match (error.kind(), error.code()) {
            (ErrorKind::AuthenticationFailed, _) | (_, Some("NOAUTH" | "WRONGPASS")) => Self::Credentials,
            (_, Some(code)) => Self::Refused(code.to_owned()),
            (ErrorKind::Io, _) => of_network(error.to_string()),
            _ => of_network(error.category().to_owned()),
        }
    }
}
