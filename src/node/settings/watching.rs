//! The settings for TLS, Redis and the collector, with the files that they name.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use http::{HeaderName, HeaderValue};
use quorate_service::base::Expiry;
use quorate_service::infra::RedisSettings;

use super::{Error, Origin, Settings};
use crate::node::{telemetry, tls};
use crate::text_file;

impl Settings {
    pub(super) fn certificate(&self) -> Result<Option<Arc<tls::Certificate>>, Error> {
        match (self.tls_cert_file.clone(), self.tls_key_file.clone()) {
            (None, None) => Ok(None),
            (Some(chain), Some(key)) => Ok(Some(tls::Certificate::load(tls::Files { chain, key })?)),
            _ => Err(Error::Conflict("--tls-cert-file and --tls-key-file go together".into())),
        }
    }

    pub(super) fn callers(&self) -> Result<Option<tls::Callers>, Error> {
        let needs = |flag, other| Err(Error::Conflict(format!("--{flag} needs --{other}")));
        match (&self.tls_client_ca_file, &self.tls_client_crl_file) {
            (None, None) => Ok(None),
            (None, Some(_)) => needs("tls-client-crl-file", "tls-client-ca-file"),
            (Some(_), _) if self.tls_cert_file.is_none() => needs("tls-client-ca-file", "tls-cert-file"),
            (Some(authorities), lists) => Ok(Some(tls::Callers::load(authorities, lists.as_deref())?)),
        }
    }

    /// By their names in the health report.
    pub(super) fn peer_expiries(&self) -> Result<Vec<(&'static str, Expiry)>, Error> {
        let mut expiries = Vec::new();
        for (name, flag, file) in [
            ("peer", "peer-cert-file", &self.peer_cert_file),
            ("peer_ca", "peer-ca-file", &self.peer_ca_file),
            ("client_ca", "tls-client-ca-file", &self.tls_client_ca_file),
        ] {
            let Some(file) = file else { continue };
            let expiry = Expiry::of_pem(&tls::read_pem(file)?).map_err(|error| invalid(flag, file, error))?;
            expiries.push((name, expiry));
        }
        Ok(expiries)
    }

    pub(super) fn redis(&self) -> Result<Option<RedisSettings>, Error> {
        let authority = self.redis_ca_file.as_deref().map(tls::read_pem).transpose()?;
        match (&self.redis_url, authority.as_ref().map(|pem| pem.as_str())) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err(Error::Conflict("--redis-ca-file needs --redis-url".into())),
            (Some(url), authority) => Ok(Some(RedisSettings::new(url, authority)?)),
        }
    }

    pub(super) fn telemetry(&self) -> Result<Option<telemetry::Settings>, Error> {
        let headers = self.otlp_headers_file.as_deref().map(read_headers).transpose()?;
        match (&self.otlp_endpoint, headers) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err(Error::Conflict("--otlp-headers-file needs --otlp-endpoint".into())),
            (Some(endpoint), headers) => Ok(Some(telemetry::Settings {
                endpoint: endpoint.0.clone(),
                headers: headers.unwrap_or_default(),
                sample_ratio: self.otlp_sample_ratio.0,
                node: self.name.0.clone(),
            })),
        }
    }
}

/// One `Name: value` a line. An error does not quote the line, which is likely a credential.
fn read_headers(file: &Path) -> Result<HashMap<String, String>, Error> {
    let header = |line: &str| {
        let (name, value) = line.split_once(':')?;
        let (name, value) = (name.trim().parse::<HeaderName>().ok()?, value.trim().parse::<HeaderValue>().ok()?);
        // The exporter URL-decodes each value.
        Some((name.to_string(), value.to_str().ok()?.replace('%', "%25").replace('+', "%2B")))
    };
    let text = text_file::read(file)?;
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let malformed = |at: usize| invalid("otlp-headers-file", file, format!("header {} is not `Name: value`", at + 1));
    lines.enumerate().map(|(at, line)| header(line).ok_or_else(|| malformed(at))).collect()
}

pub(super) fn invalid(flag: &str, file: &Path, problem: impl std::fmt::Display) -> Error {
    Error::Invalid { origin: Origin::Flag(flag.into()), problem: format!("{}: {problem}", file.display()) }
}
