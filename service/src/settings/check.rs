//! The rules that the settings must meet.

use std::time::Duration;

use super::reserved::{RESERVED_HEADERS, is_written_by_quorate};
use super::{MAX_LIFETIME, Settings};
use crate::base::input::check_new_password;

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
        if let Some(name) = self.token_claims.keys().find(|name| is_written_by_quorate(name)) {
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
        match self.bootstrap_password.as_ref().map(check_new_password) {
            Some(Err(error)) => refuse("QUORATE_BOOTSTRAP_PASSWORD", error.to_string()),
            _ => Ok(()),
        }
    }
}
