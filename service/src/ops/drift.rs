//! Warning of settings that differ between members, where that makes an answer depend on which node gave it.
//!
//! Members exchange a digest of each value, and only the names of settings are ever shown. No setting that holds a
//! secret takes part. A member that does not answer, as one of an earlier release never does, keeps its last answer.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use aws_lc_rs::digest;
use metrics::gauge;
use quorate_raft::Timing;
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::settings::Settings;
use crate::state::{PeerQuery, Store};

/// A node that has just started asks again soon, and then less and less often.
const FIRST_INTERVAL: Duration = Duration::from_millis(500);
const INTERVAL: Duration = Duration::from_secs(10);
const PATIENCE: Duration = Duration::from_secs(5);

/// By the name of the setting.
type Digests = BTreeMap<String, String>;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, ToSchema)]
pub struct DifferingSetting {
    pub setting: String,
    /// The names of the members, in groups that have the same value. The largest group is first.
    pub groups: Vec<Vec<String>>,
}

struct Known {
    own: Digests,
    /// By the name of the member.
    members: BTreeMap<String, Digests>,
}

/// Compares this node's settings with the other members'.
#[derive(Clone)]
pub struct Drift {
    store: Store,
    known: Arc<Mutex<Known>>,
}

impl Drift {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone(), known: Arc::new(Mutex::new(Known::new(store.settings()))) }
    }

    /// The settings that should be the same on every member and are not, as this node last heard.
    pub(crate) fn differing_settings(&self) -> Vec<DifferingSetting> {
        self.known().differences()
    }

    /// Has members also compare a setting of another layer, which must hold no secret. Every release must give the
    /// same `value` for the same setting.
    pub fn compare_setting(&self, name: &str, value: &str) {
        self.known().own.insert(name.to_owned(), digest_of(value));
    }

    /// As [`Self::compare_setting`], for a list whose order means nothing.
    pub fn compare_list(&self, name: &str, items: &[impl Debug]) {
        self.compare_setting(name, &list(items));
    }

    /// The same, for the settings of replication.
    pub fn compare_replication(&self, timing: Timing, lease: Option<Duration>) {
        self.compare_setting("timing", &format!("{timing:?}"));
        self.compare_setting("consistency", if lease.is_some() { "lease" } else { "quorum" });
        if let Some(lease) = lease {
            self.compare_setting("lease-duration", &lease.as_millis().to_string());
        }
    }

    pub(crate) fn own_settings(&self) -> Digests {
        self.known().own.clone()
    }

    pub(crate) async fn compare_settings_forever(&self) {
        let mut interval = FIRST_INTERVAL;
        loop {
            tokio::time::sleep(interval).await;
            interval = INTERVAL.min(2 * interval);
            if let Ok(answers) = self.store.query_peers(&PeerQuery::Settings, PATIENCE).await {
                let before = self.differing_settings();
                self.known().hear(answers);
                announce(&before, &self.differing_settings());
            }
        }
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn announce(before: &[DifferingSetting], now: &[DifferingSetting]) {
    for DifferingSetting { setting, groups } in now.iter().filter(|differing| !before.contains(differing)) {
        let members = groups.iter().map(|group| group.join(", ")).collect::<Vec<_>>().join(" / ");
        tracing::warn!(setting, members, "a setting differs between members, so an answer depends on who gives it");
        gauge!("quorate_setting_differs", "setting" => setting.clone()).set(1);
    }
    for DifferingSetting { setting, .. } in before.iter().filter(|old| now.iter().all(|new| new.setting != old.setting))
    {
        tracing::info!(setting, "a setting is the same on every member again");
        gauge!("quorate_setting_differs", "setting" => setting.clone()).set(0);
    }
}

impl Known {
    fn new(settings: &Settings) -> Self {
        let own = compared(settings).into_iter().map(|(name, value)| (name.to_owned(), digest_of(&value))).collect();
        Self { own, members: BTreeMap::new() }
    }

    /// `answers` names every member.
    fn hear(&mut self, answers: Vec<(String, Option<Digests>)>) {
        let mut earlier = std::mem::take(&mut self.members);
        for (name, answer) in answers {
            if let Some(digests) = answer.or_else(|| earlier.remove(&name)) {
                self.members.insert(name, digests);
            }
        }
    }

    fn differences(&self) -> Vec<DifferingSetting> {
        let compare = |setting: &String| {
            let mut by_value = BTreeMap::<_, Vec<_>>::new();
            for (name, digests) in &self.members {
                if let Some(value) = digests.get(setting) {
                    by_value.entry(value).or_default().push(name.clone());
                }
            }
            let mut groups: Vec<_> = by_value.into_values().collect();
            groups.sort_by(|one, other| other.len().cmp(&one.len()).then_with(|| one.cmp(other)));
            (groups.len() > 1).then(|| DifferingSetting { setting: setting.clone(), groups })
        };
        self.own.keys().filter_map(compare).collect()
    }
}

/// Every field is named, so that a new setting does not compile until it has been decided on.
fn compared(settings: &Settings) -> Vec<(&'static str, String)> {
    let Settings {
        issuer,
        leeway,
        token_claims,
        token_headers,
        access_token_ttl,
        refresh_token_ttl,
        session_ttl,
        service_token_ttl,
        operator_session_ttl,
        browser_session_ttl,
        max_session_renewals,
        single_operator_session,
        suspicion_limit,
        suspicion_window,
        audit_retention,
        max_audit_events,
        key_rotation_interval,
        rotation_cooldown,
        max_retired_keys,
        max_token_bytes,
        max_sessions_per_subject,
        max_users_per_tenant,
        quotas,
        max_page_size,
        allow_stale,
        redis,
        mutual_tls,
        checks_revocation,
        trusted_networks,
        onboarding,
        mail,
        rate_limits,
        outbound,
        // These suit a node to its machine, or change nothing that is accepted or promised.
        page_size: _,
        verified_cache_bytes: _,
        sweep_interval: _,
        disk: _,
        backups: _,
        activity: _,
        max_queue_wait: _,
        max_feed_readers: _,
        max_lease_holders: _,
        max_lease_holders_per_client: _,
        bootstrap_password: _,
        bootstrap_password_file: _,
    } = settings;
    let time = |duration: &Duration| duration.as_millis().to_string();
    let quota = |most: Option<u32>| most.map(|most| most.to_string()).unwrap_or_default();
    vec![
        ("issuer", issuer.clone()),
        ("leeway", time(leeway)),
        ("token-claims", object(token_claims)),
        ("token-headers", object(token_headers)),
        ("access-token-ttl", time(access_token_ttl)),
        ("refresh-token-ttl", time(refresh_token_ttl)),
        ("session-ttl", time(session_ttl)),
        ("service-token-ttl", time(service_token_ttl)),
        ("operator-session-ttl", time(operator_session_ttl)),
        ("browser-session-ttl", time(browser_session_ttl)),
        ("max-session-renewals", max_session_renewals.to_string()),
        ("single-operator-session", single_operator_session.to_string()),
        ("suspicion-limit", suspicion_limit.to_string()),
        ("suspicion-window", time(suspicion_window)),
        ("audit-retention", time(audit_retention)),
        ("max-audit-events", max_audit_events.to_string()),
        ("key-rotation-interval", time(key_rotation_interval)),
        ("rotation-cooldown", time(rotation_cooldown)),
        ("max-retired-keys", max_retired_keys.to_string()),
        ("max-token-bytes", max_token_bytes.to_string()),
        ("max-sessions-per-subject", max_sessions_per_subject.to_string()),
        ("max-users-per-tenant", max_users_per_tenant.to_string()),
        ("max-sessions-per-tenant", quota(quotas.sessions)),
        ("max-clients-per-tenant", quota(quotas.clients)),
        ("max-write-rate-per-tenant", quota(quotas.writes_per_second)),
        ("max-audit-rate-per-tenant", quota(quotas.audit_events_per_second)),
        ("max-page-size", max_page_size.to_string()),
        ("allow-stale", allow_stale.to_string()),
        ("trusted-network", list(trusted_networks)),
        ("outbound-allow", list(&outbound.allowed)),
        ("onboarding", onboarding.to_string()),
        ("sign-in-limit", rate_limits.sign_in.to_string()),
        ("sign-in-limit-per-address", quota(rate_limits.sign_in_per_address)),
        ("sign-in-limit-per-account", quota(rate_limits.sign_in_per_account)),
        ("callback-limit", rate_limits.callback.to_string()),
        ("request-limit", rate_limits.request.to_string()),
        // Only whether each is set.
        ("tls-client-ca-file", mutual_tls.to_string()),
        ("tls-client-crl-file", checks_revocation.to_string()),
        ("redis-url", redis.is_some().to_string()),
        ("smtp-url", mail.is_some().to_string()),
    ]
}

fn object(members: &Map<String, Value>) -> String {
    let mut value = Value::Object(members.clone());
    value.sort_all_objects();
    value.to_string()
}

fn list(items: &[impl Debug]) -> String {
    let mut items: Vec<_> = items.iter().map(|item| format!("{item:?}")).collect();
    items.sort();
    items.dedup();
    items.join(",")
}

fn digest_of(value: &str) -> String {
    hex::encode(&digest::digest(&digest::SHA256, value.as_bytes()).as_ref()[..16])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digests(values: &[(&str, &str)]) -> Digests {
        values.iter().map(|(name, value)| ((*name).to_owned(), digest_of(value))).collect()
    }

    #[test]
    fn members_are_grouped_by_value_and_silence_changes_nothing() {
        let usual = digests(&[("issuer", "a"), ("leeway", "0")]);
        let odd = digests(&[("leeway", "5"), ("of-a-later-release", "1")]);
        let mut known = Known { own: usual.clone(), members: BTreeMap::new() };
        let mut hear = |answers: &[(&str, Option<&Digests>)]| {
            known.hear(answers.iter().map(|(name, answer)| ((*name).to_owned(), answer.cloned())).collect());
            serde_json::json!(known.differences())
        };
        let leeway = serde_json::json!([{ "setting": "leeway", "groups": [["n2", "n3"], ["n1"]] }]);

        assert_eq!(hear(&[("n1", Some(&odd)), ("n2", Some(&usual)), ("n3", Some(&usual)), ("n4", None)]), leeway);
        assert_eq!(hear(&[("n1", None), ("n2", Some(&usual)), ("n3", None), ("n4", None)]), leeway);
        assert_eq!(hear(&[("n2", Some(&usual)), ("n3", None)]), serde_json::json!([]), "n1 has been removed");
    }
}
