//! The flags and variables that say which node to call, and as whom.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use quorate_service::Secret;
use reqwest::{Certificate, ClientBuilder};
use url::{Host, Url};

use super::error::cause;
use super::{Admin, Credential, Error, SavedSession, Server};
use crate::cli::prompt;
use crate::node::settings::value::{Positive, Value};
use crate::text_file;

const DEFAULT_URL: &str = "http://127.0.0.1:7400";
const TOKEN_VARIABLE: &str = "QUORATE_TOKEN";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const LOOPBACK_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub struct Connection {
    /// Any node [default: QUORATE_URL, else http://127.0.0.1:7400]
    #[arg(long, global = true, help_heading = "Connection")]
    url: Option<String>,
    /// The authority to trust for HTTPS, in PEM [default: QUORATE_CA_FILE, else the system's]
    #[arg(long, global = true, help_heading = "Connection", value_name = "PATH")]
    ca_file: Option<PathBuf>,
    /// The file with an API token or a session token [default: QUORATE_TOKEN, else the session of `quorate login`]
    #[arg(long, global = true, help_heading = "Connection", value_name = "PATH")]
    token_file: Option<PathBuf>,
    /// How long to wait for an answer, or for more of a backup
    #[arg(long, global = true, help_heading = "Connection", value_name = "DURATION", default_value = "60s")]
    #[arg(value_parser = |text: &str| Positive::<Duration>::parse(text).map(|duration| duration.0))]
    timeout: Duration,
}

impl Connection {
    pub fn admin(&self) -> Result<Admin, Error> {
        let server = self.server()?;
        let credential = match self.token()? {
            Some(token) => Credential::Given(token),
            None => Credential::Saved(SavedSession::existing(&server)?),
        };
        Ok(Admin { server, credential })
    }

    /// For the calls that take no credential.
    pub fn server(&self) -> Result<Server, Error> {
        let url = self.url.clone().or(prompt::variable("QUORATE_URL")?);
        let url = parse_url(url.as_deref().unwrap_or(DEFAULT_URL)).ok_or(Error::Url)?;
        let mut http = builder(self.timeout);
        let loopback = is_loopback(&url);
        if loopback {
            http = http.no_proxy();
        }
        let http = trusting(http, &url, self.ca_file.clone())?.build().map_err(|error| Error::Setup(cause(&error)))?;
        Ok(Server { http, exposed: url.scheme() == "http" && !loopback, url, timeout: self.timeout })
    }

    pub fn token(&self) -> Result<Option<Secret>, Error> {
        let (token, origin) = match &self.token_file {
            Some(path) => (prompt::secret_in(path)?, path.display().to_string()),
            None => match prompt::variable(TOKEN_VARIABLE)? {
                Some(token) => (Secret::new(token.trim().to_owned()), TOKEN_VARIABLE.to_owned()),
                None => return Ok(None),
            },
        };
        let one_word = token.expose().bytes().all(|byte| byte.is_ascii_graphic());
        if one_word { Ok(Some(token)) } else { Err(Error::Token(origin)) }
    }
}

impl Server {
    /// A node of `quorate dev`, whatever the environment says.
    pub fn on_loopback(address: SocketAddr) -> Result<Self, Error> {
        let url = parse_url(&format!("http://{address}")).ok_or(Error::Url)?;
        let http = builder(LOOPBACK_TIMEOUT).no_proxy().tls_certs_only([]).build();
        Ok(Self {
            http: http.map_err(|error| Error::Setup(cause(&error)))?,
            exposed: false,
            url,
            timeout: LOOPBACK_TIMEOUT,
        })
    }
}

fn builder(timeout: Duration) -> ClientBuilder {
    reqwest::Client::builder()
        .user_agent(concat!("quorate/", env!("CARGO_PKG_VERSION")))
        // A redirect would carry a password to a place that the operator never named.
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(CONNECT_TIMEOUT)
        .read_timeout(timeout)
}

pub fn parse_url(text: &str) -> Option<Url> {
    let url = Url::parse(text.trim().trim_end_matches('/')).ok()?;
    let bare = url.username().is_empty() && url.password().or(url.query()).or(url.fragment()).is_none();
    (matches!(url.scheme(), "http" | "https") && bare).then_some(url)
}

/// With the authorities for `url`: those in `ca_file` or QUORATE_CA_FILE, or else the system's.
pub fn trusting(http: ClientBuilder, url: &Url, ca_file: Option<PathBuf>) -> Result<ClientBuilder, Error> {
    if url.scheme() == "http" {
        // Loading the system's roots is slow, and fails where there are none.
        return Ok(http.tls_certs_only([]));
    }
    let Some(path) = ca_file.or(prompt::variable("QUORATE_CA_FILE")?.map(PathBuf::from)) else { return Ok(http) };
    let roots = Certificate::from_pem_bundle(text_file::read(&path)?.as_bytes());
    Ok(http.tls_certs_only(roots.ok().filter(|roots| !roots.is_empty()).ok_or(Error::Authority(path))?))
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_has_one_spelling_and_carries_no_secret() {
        assert_eq!(parse_url(" HTTPS://Auth.test:443/q/ ").unwrap().as_str(), "https://auth.test/q");
        for text in ["auth.test:7400", "ftp://auth.test", "http://a:b@auth.test", "http://auth.test?t=1", ""] {
            assert_eq!(parse_url(text), None, "{text}");
        }
    }
}
