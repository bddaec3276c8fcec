//! What an operator can set, and the rules that the settings must meet.
//!
//! It does not read flags or files: the binary does that, and hands over a [`Settings`].

mod check;
mod quotas;
mod reserved;

use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use quorate_domain::model::Client;
use serde_json::{Map, Value};

use crate::base::{Error, Secret};
use crate::infra::{
    ActivitySettings, BackupStore, MailSettings, OutboundSettings, PageRequest, PageSizes, RateLimits, RedisSettings,
};

pub use self::check::SettingsError;
pub use self::quotas::Quotas;
pub(crate) use self::reserved::is_written_by_quorate;

/// The longest that anything may be set to live.
pub(crate) const MAX_LIFETIME: Duration = Duration::from_secs(10 * 365 * 86_400);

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
    /// A login ends the operator's other sessions, and is suspicious if there was one.
    pub single_operator_session: bool,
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
    /// For each tenant that has none of its own.
    pub quotas: Quotas,
    pub page_size: usize,
    pub max_page_size: usize,
    pub verified_cache_bytes: u64,
    pub sweep_interval: Duration,
    pub allow_stale: bool,
    pub disk: DiskSettings,
    pub backups: Option<BackupSettings>,
    pub redis: Option<RedisSettings>,
    pub activity: ActivitySettings,
    /// How long work may wait behind other work. Revocations and operators are exempt.
    pub max_queue_wait: Duration,
    pub max_feed_readers: usize,
    pub max_lease_holders: usize,
    pub max_lease_holders_per_client: usize,
    /// Whether callers are asked for certificates.
    pub mutual_tls: bool,
    /// Whether those are looked up in revocation lists.
    pub checks_revocation: bool,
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

#[derive(Debug, Clone)]
pub struct DiskSettings {
    pub data_dir: PathBuf,
    pub degraded_percent: u32,
    pub unhealthy_percent: u32,
}

#[derive(Debug, Clone)]
pub struct BackupSettings {
    pub store: BackupStore,
    pub interval: Duration,
    /// From midnight in UTC. Slots open then, and at every interval.
    pub anchor: Duration,
    /// How many scheduled backups are kept, and as many again that were asked for.
    pub keep: usize,
}

impl BackupSettings {
    pub const MAX_KEEP: usize = quorate_domain::MAX_BACKUPS_KEPT;
}

impl Settings {
    /// Where one of Quorate's own routes is, as a browser reaches it.
    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.issuer.trim_end_matches('/'))
    }

    /// The first page of a list that a caller wants whole.
    pub fn largest_page(&self) -> PageRequest {
        PageRequest { limit: Some(self.max_page_size), cursor: None }
    }

    pub(crate) fn page_sizes(&self) -> PageSizes {
        PageSizes { usual: self.page_size, largest: self.max_page_size }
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
