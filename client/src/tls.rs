//! The HTTP client: whom it trusts, and which certificate it presents.

use std::time::Duration;

use reqwest::{Certificate, ClientBuilder, Identity};

use crate::secret::Secret;
use crate::{BuildError, metrics};

/// Shorter than a node waits on an idle connection, so that no request races the node's closing of it.
const IDLE_TIMEOUT: Duration = Duration::from_secs(5);

/// Each is PEM.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tls {
    pub authority: Option<String>,
    /// A chain and its key.
    pub identity: Option<(String, Secret)>,
}

impl Tls {
    pub fn is_set(&self) -> bool {
        self.authority.is_some() || self.identity.is_some()
    }

    pub fn http_client(
        &self,
        any_https: bool,
        adjust: fn(ClientBuilder) -> ClientBuilder,
    ) -> Result<reqwest::Client, BuildError> {
        // Tokens and secrets go to the nodes that were named, and nowhere else.
        let mut builder = reqwest::Client::builder()
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .user_agent(concat!("quorate-client/", env!("CARGO_PKG_VERSION")));
        if let Some(pem) = &self.authority {
            let roots = Certificate::from_pem_bundle(pem.as_bytes()).ok().filter(|roots| !roots.is_empty());
            builder = builder.tls_certs_only(roots.ok_or(BuildError::new("the authority is no certificate in PEM"))?);
        } else if !any_https {
            // Loading the system's roots is slow, and fails where there are none.
            builder = builder.tls_certs_only([]);
        }
        if let Some((chain, key)) = &self.identity {
            let identity = Identity::from_pem(format!("{chain}\n{}", key.expose()).as_bytes()).ok().zip(expiry(chain));
            let (identity, expires_at_s) =
                identity.ok_or(BuildError::new("the identity is not a certificate chain and a private key in PEM"))?;
            metrics::certificate_expiry(expires_at_s);
            builder = builder.identity(identity);
        }
        adjust(builder).build().map_err(|error| BuildError::new(format!("TLS could not be set up: {}", cause(&error))))
    }
}

/// When the first certificate of the chain expires, in seconds since the Unix epoch.
fn expiry(chain: &str) -> Option<i64> {
    let blocks = x509_parser::pem::Pem::iter_from_buffer(chain.as_bytes()).map_while(Result::ok);
    blocks.filter_map(|block| Some(block.parse_x509().ok()?.validity().not_after.timestamp())).min()
}

/// The innermost cause, which is the one that says what happened.
pub(crate) fn cause(error: &reqwest::Error) -> String {
    let mut cause: &dyn std::error::Error = error;
    while let Some(source) = cause.source() {
        cause = source;
    }
    cause.to_string()
}
