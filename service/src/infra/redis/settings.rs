//! Reading `--redis-url`, which names one server, or the Sentinels that know which is the primary.

use std::fmt;

use percent_encoding::percent_decode_str;
use redis::{Client, IntoConnectionInfo, RedisConnectionInfo, TlsCertificates};
use url::Url;

use super::sentinel::Sentinels;
use crate::base::{Expiry, Secret};

const SENTINEL_PORT: u16 = 26379;

/// Where Redis is, and how to log in. Its `Debug` is redacted.
#[derive(Clone)]
pub struct RedisSettings {
    /// With Sentinels, its address is only a placeholder for the one that they name.
    pub(super) server: Client,
    pub(super) sentinels: Option<Sentinels>,
}

#[derive(Debug, thiserror::Error)]
pub enum RedisSettingsError {
    #[error(
        "--redis-url must be redis:// or rediss://, then [[USER]:PASSWORD@]HOST[:PORT][/DB], \
         with any punctuation in the password percent-encoded; or start with redis+sentinel://"
    )]
    Url,
    #[error(
        "--redis-url must be redis+sentinel:// or rediss+sentinel://, then \
         [[USER]:PASSWORD@]HOST[:PORT][,HOST[:PORT]...]/NAME[/DB][?sentinel_username=USER&sentinel_password=PASSWORD], \
         with any punctuation in a password percent-encoded"
    )]
    SentinelUrl,
    #[error("--redis-ca-file needs a rediss:// URL")]
    AuthorityWithoutTls,
    #[error("--redis-ca-file does not hold well-formed certificates in PEM")]
    Authority,
}

/// A Sentinel URL, taken apart into plain ones.
struct SentinelUrl {
    server: Url,
    sentinels: Vec<Url>,
    login: RedisConnectionInfo,
    name: String,
}

impl RedisSettings {
    /// Without `authority_pem`, TLS trusts the system's authorities.
    pub fn new(url: &Secret, authority_pem: Option<&str>) -> Result<Self, RedisSettingsError> {
        // The client takes the process's provider, and panics if it cannot tell which that is. One already set will do.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let Some((scheme, rest)) = url.expose().split_once("+sentinel://") else {
            let url = plain_url(url.expose()).ok_or(RedisSettingsError::Url)?;
            return Ok(Self { server: client(&url, None, authority_pem)?, sentinels: None });
        };
        let url = SentinelUrl::parse(scheme, rest).ok_or(RedisSettingsError::SentinelUrl)?;
        let clients = url.sentinels.iter().map(|sentinel| client(sentinel, Some(&url.login), authority_pem));
        let sentinels = Sentinels { clients: clients.collect::<Result<_, _>>()?, name: url.name };
        Ok(Self { server: client(&url.server, None, authority_pem)?, sentinels: Some(sentinels) })
    }
}

impl fmt::Debug for RedisSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("RedisSettings(..)")
    }
}

impl SentinelUrl {
    fn parse(scheme: &str, rest: &str) -> Option<Self> {
        let (authority, path) = rest.split_once('/')?;
        let (credentials, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        let sentinel = |host| {
            let mut url = plain_url(&format!("{scheme}://{host}")).filter(|url| url.query().is_none())?;
            url.set_port(url.port().or(Some(SENTINEL_PORT))).ok().map(|()| url)
        };
        let sentinels = hosts.split(',').map(sentinel).collect::<Option<Vec<_>>>()?;

        let mut server = Url::parse(&format!("{scheme}://{credentials}primary/{path}")).ok()?;
        let mut login = RedisConnectionInfo::default();
        for (parameter, value) in server.query_pairs() {
            login = match &*parameter {
                "sentinel_username" => login.set_username(value),
                "sentinel_password" => login.set_password(value),
                _ => return None,
            };
        }
        let path = server.path().strip_prefix('/')?.to_owned();
        let (name, database) = path.split_once('/').unwrap_or((&path, ""));
        let name = percent_decode_str(name).decode_utf8().ok().filter(|name| !name.is_empty())?.into_owned();
        server.set_query(None);
        server.set_path(&format!("/{database}"));
        Some(Self { server: plain_url(server.as_str())?, sentinels, login, name })
    }
}

fn plain_url(text: &str) -> Option<Url> {
    let is_plain = |url: &Url| matches!(url.scheme(), "redis" | "rediss") && url.fragment().is_none();
    Url::parse(text).ok().filter(|url| is_plain(url) && url.as_str().into_connection_info().is_ok())
}

fn client(
    url: &Url,
    login: Option<&RedisConnectionInfo>,
    authority_pem: Option<&str>,
) -> Result<Client, RedisSettingsError> {
    let mut info = url.as_str().into_connection_info().map_err(|_| RedisSettingsError::Url)?;
    if let Some(login) = login {
        info = info.set_redis_settings(login.clone());
    }
    match authority_pem {
        None => Client::open(info).map_err(|_| RedisSettingsError::Url),
        Some(_) if url.scheme() != "rediss" => Err(RedisSettingsError::AuthorityWithoutTls),
        Some(pem) => {
            Expiry::of_pem(pem).map_err(|_| RedisSettingsError::Authority)?;
            let certificates = TlsCertificates { client_tls: None, root_cert: Some(pem.into()) };
            Client::build_with_tls(info, certificates).map_err(|_| RedisSettingsError::Authority)
        }
    }
}

#[cfg(test)]
mod tests {
    use redis::ConnectionAddr;

    use super::*;

    fn settings(url: &str) -> Result<RedisSettings, RedisSettingsError> {
        RedisSettings::new(&Secret::new(url.to_owned()), None)
    }

    fn login(client: &Client) -> (Option<&str>, Option<&str>, i64) {
        let login = client.get_connection_info().redis_settings();
        (login.username(), login.password(), login.db())
    }

    #[test]
    fn a_sentinel_url_keeps_the_servers_login_apart_from_the_sentinels() {
        let url = "redis+sentinel://ada:p%40ss@one,two:7,[::1]:8/my%20primary/2?sentinel_password=a%26b";
        let RedisSettings { server, sentinels } = settings(url).unwrap();
        let Sentinels { clients, name } = sentinels.unwrap();

        assert_eq!((login(&server), name.as_str()), ((Some("ada"), Some("p@ss"), 2), "my primary"));
        let addresses: Vec<_> = clients.iter().map(|client| client.get_connection_info().addr().clone()).collect();
        let expected = [("one", 26379), ("two", 7), ("::1", 8)];
        assert_eq!(addresses, expected.map(|(host, port)| ConnectionAddr::Tcp(host.to_owned(), port)));
        assert!(clients.iter().all(|client| login(client) == (None, Some("a&b"), 0)));
    }

    #[test]
    fn a_sentinel_url_with_a_part_missing_or_unknown_is_refused() {
        for rest in [
            "one",
            "one/",
            "/name",
            "one,/name",
            "one:x/name",
            "one/name/first",
            "one/name?x=y",
            "one/name#insecure",
            ":a/b@one/name",
        ] {
            let refusal = settings(&format!("redis+sentinel://{rest}"));
            assert!(matches!(refusal, Err(RedisSettingsError::SentinelUrl)), "{rest}");
        }
        assert!(settings("http+sentinel://one/name").is_err());
    }
}
