//! What an operator can set, and the rules that the settings must meet.

use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use quorate_domain::model::Client;
use serde_json::{Map, Value};

use crate::{
    ActivitySettings, DiskSettings, Error, MailSettings, OutboundSettings, RateLimits, RedisSettings, Secret, issue,
    passwords,
};

/// The longest that anything may be set to live.
pub(crate) const MAX_LIFETIME: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Header parameters that decide how a token is verified (RFC 7515 §4.1, RFC 7797).
const RESERVED_HEADERS: [&str; 14] =
    ["alg", "kid", "typ", "cty", "crit", "b64", "jku", "jwk", "x5u", "x5c", "x5t", "x5t#S256", "enc", "zip"];

#[derive(Debug, Clone)]
pub struct Settings {
    pub issuer: String,
    /// How long after its `exp` a token is still accepted.
    pub leeway: Duration,
    pub token_claims: Map<String, Value>,
    pub token_headers: Map<String, Value>,
    pub access_token_ttl: Duration,
    pub refresh_token_ttl: Duration,
    pub session_ttl: Duration,
    pub service_token_ttl: Duration,
    pub operator_session_ttl: Duration,
    pub browser_session_ttl: Duration,
    pub max_session_renewals: u32,
    /// This many suspicious acts within the window lock a `staff` operator.
    pub suspicion_limit: u32,
    pub suspicion_window: Duration,
    pub audit_retention: Duration,
    pub max_audit_events: u32,
    /// Zero for never.
    pub key_rotation_interval: Duration,
    pub rotation_cooldown: Duration,
    pub max_retired_keys: u32,
    pub max_token_bytes: usize,
    pub max_sessions_per_subject: u32,
    pub max_users_per_tenant: u32,
    pub page_size: usize,
    pub max_page_size: usize,
    pub verified_cache_bytes: u64,
    pub sweep_interval: Duration,
    pub allow_stale: bool,
    pub disk: DiskSettings,
    pub redis: Option<RedisSettings>,
    pub activity: ActivitySettings,
    /// How long work may wait behind other work. Revocations and operators are exempt.
    pub max_queue_wait: Duration,
    pub max_feed_readers: usize,
    /// Whether callers are asked for certificates.
    pub mutual_tls: bool,
    /// Where a caller may get a service token by only naming its client.
    pub trusted_networks: Vec<IpNet>,
    pub onboarding: bool,
    pub mail: Option<MailSettings>,
    pub rate_limits: RateLimits,
    pub outbound: OutboundSettings,
    pub bootstrap_password: Option<Secret>,
    /// Where a generated first password is handed over.
    pub bootstrap_password_file: PathBuf,
}

#[derive(Debug, thiserror::Error)]
#[error("{setting}: {problem}")]
pub struct SettingsError {
    setting: &'static str,
    problem: String,
}

impl Settings {
    pub fn check(&self) -> Result<(), SettingsError> {
        let refuse = |setting, problem: String| Err(SettingsError { setting, problem });

        // RFC 8414 §2
        let web = |url: &url::Url| matches!(url.scheme(), "http" | "https");
        let bare = |url: &url::Url| url.query().is_none() && url.fragment().is_none() && url.username().is_empty();
        if !url::Url::parse(&self.issuer).is_ok_and(|url| web(&url) && bare(&url)) {
            return refuse("issuer", "must be an http or https URL with no user, query or fragment".into());
        }
        if let Some(name) = self.token_claims.keys().find(|name| issue::is_written_by_quorate(name)) {
            return refuse("token-claims", format!("the claim {name:?} is reserved"));
        }
        if let Some(name) = self.token_headers.keys().find(|name| RESERVED_HEADERS.contains(&name.as_str())) {
            return refuse("token-headers", format!("the header {name:?} is reserved"));
        }
        for (setting, lifetime) in [
            ("access-token-ttl", self.access_token_ttl),
            ("refresh-token-ttl", self.refresh_token_ttl),
            ("session-ttl", self.session_ttl),
            ("service-token-ttl", self.service_token_ttl),
            ("operator-session-ttl", self.operator_session_ttl),
            ("browser-session-ttl", self.browser_session_ttl),
        ] {
            if !(Duration::from_secs(1)..=MAX_LIFETIME).contains(&lifetime) {
                return refuse(setting, "must be between one second and ten years".into());
            }
        }
        if !(1..=self.max_page_size).contains(&self.page_size) {
            return refuse("page-size", format!("must be between 1 and max-page-size ({})", self.max_page_size));
        }
        if self.max_sessions_per_subject == 0 {
            return refuse("max-sessions-per-subject", "must be at least 1".into());
        }
        if self.sweep_interval.is_zero() {
            return refuse("sweep-interval", "must be more than zero".into());
        }
        if self.disk.degraded_percent > self.disk.unhealthy_percent {
            let limit = self.disk.unhealthy_percent;
            return refuse("disk-degraded-percent", format!("must be at most disk-unhealthy-percent ({limit})"));
        }
        if self.onboarding && self.mail.is_none() {
            return refuse("onboarding", "needs --smtp-url, to mail each new admin their link".into());
        }
        match self.bootstrap_password.as_ref().map(passwords::check_new) {
            Some(Err(error)) => refuse("QUORATE_BOOTSTRAP_PASSWORD", error.to_string()),
            _ => Ok(()),
        }
    }

    /// Where one of Quorate's own routes is, as a browser reaches it.
    pub(crate) fn url(&self, path: &str) -> String {
        format!("{}{path}", self.issuer.trim_end_matches('/'))
    }

    pub(crate) fn check_token_size(&self, size: usize) -> Result<(), Error> {
        let limit = self.max_token_bytes;
        if size <= limit { Ok(()) } else { Err(Error::TokenTooLarge { size, limit }) }
    }

    pub(crate) fn longest_default_lifetime_s(&self) -> u64 {
        self.access_token_ttl.max(self.service_token_ttl).as_secs()
    }

    pub(crate) fn access_ttl(&self, client: &Client) -> Duration {
        client.access_token_ttl_s.map_or(self.access_token_ttl, Duration::from_secs)
    }

    pub(crate) fn refresh_ttl(&self, client: &Client) -> Duration {
        client.refresh_token_ttl_s.map_or(self.refresh_token_ttl, Duration::from_secs)
    }
}
