//! Every metric that a node has, whichever crate records it, with its help text.

use metrics::{counter, describe_counter, describe_gauge, describe_histogram, gauge};

const COUNTERS: &[(&str, &str)] = &[
    ("quorate_http_requests_total", "Requests answered, by route template, method and status"),
    ("quorate_tls_handshake_failures_total", "TLS handshakes that failed or timed out, by listener"),
    ("quorate_shed_total", "Requests refused, bodies dropped and idle connections closed to make room, by what"),
    ("quorate_verdicts_total", "Verdicts on tokens"),
    ("quorate_replays_total", "Spent refresh tokens and authorization codes that were presented again"),
    ("quorate_verified_cache_total", "Look-ups in the cache of checked signatures, by result"),
    ("quorate_digest_matches_total", "Tokens that were known by their session's digest, with no signature check"),
    ("quorate_decisions_total", "Permission checks, by reason"),
    ("quorate_lease_messages_total", "Messages from the holders of service leases, by type"),
    ("quorate_lease_delays_total", "Times that a holder kept revocations waiting for more than 100 ms, by its client"),
    ("quorate_lease_closes_total", "Holders' connections that have ended, by reason"),
    ("quorate_logout_calls_total", "Logout tokens sent to clients, by result"),
    ("quorate_webhook_calls_total", "Calls to webhooks, by result"),
    ("quorate_audit_dropped_total", "Audit events that were lost, by where"),
    ("quorate_mail_total", "Mail that was sent or failed, by result"),
    ("quorate_outbound_calls_total", "Calls to tenants' URLs, by result"),
    ("quorate_backups_total", "Attempts of this node to store a backup, by outcome"),
    ("quorate_snapshots_total", "Snapshots built by this node or installed from the leader"),
];

const GAUGES: &[(&str, &str)] = &[
    ("quorate_build_info", "Always 1, with the version as a label"),
    ("quorate_ready", "1 if this node passes its readiness probe"),
    ("quorate_health_check", "Each check of the health report: 0 healthy, 1 degraded, 2 unhealthy"),
    ("quorate_disk_used_ratio", "How full the data folder's file system is, from 0 to 1"),
    ("quorate_certificate_expiry_timestamp_seconds", "When a certificate expires, in Unix time"),
    ("quorate_clock_skew_seconds", "How far this node's clock is ahead of the majority's"),
    ("quorate_setting_differs", "1 for a setting that should be the same on every member, and is not"),
    ("quorate_live_sessions", "Live sessions in the whole cluster"),
    ("quorate_lease_holders", "Processes that are connected to this node for service leases, by state"),
    ("quorate_key_age_seconds", "How long the active key of an algorithm has been signing"),
    ("quorate_backup_age_seconds", "The age of the cluster's last good backup, or how long it has wanted a first"),
    (
        "quorate_backup_last_success_timestamp_seconds",
        "When the last good backup was started, in Unix time; 0 for none",
    ),
    ("quorate_backup_interval_seconds", "This node's backup-interval"),
    ("quorate_raft_is_leader", "1 if this node is the leader"),
    ("quorate_raft_has_leader", "1 if this node knows of a leader"),
    ("quorate_raft_term", "The Raft term"),
    ("quorate_raft_applied_index", "The index of the last log entry that this node has applied"),
    ("quorate_raft_lag_entries", "Log entries that this node has yet to apply"),
    ("quorate_raft_members", "Members of the cluster, by role"),
    ("quorate_raft_members_healthy", "Members that are up"),
    ("quorate_raft_members_in_condition", "Members that have a stalled disk, no lease, too old a log, or are stopping"),
    ("quorate_raft_leader_outside_preferred_region", "1 if a region is preferred and the leader is not in it"),
    ("quorate_state_mismatch", "1 if members had different state hashes when they last compared them"),
];

const HISTOGRAMS: &[(&str, &str)] = &[
    ("quorate_http_request_duration_seconds", "Time from a request's headers to its reply's, by route template"),
    ("quorate_fsync_duration_seconds", "Time to make a batch of the log durable"),
];

pub(super) fn register() {
    COUNTERS.iter().for_each(|&(name, help)| describe_counter!(name, help));
    GAUGES.iter().for_each(|&(name, help)| describe_gauge!(name, help));
    HISTOGRAMS.iter().for_each(|&(name, help)| describe_histogram!(name, help));
    gauge!("quorate_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);

    // Prometheus sees no increase in a series that starts at 1, and the first of these is the one to alert on.
    counter!("quorate_replays_total").increment(0);
    counter!("quorate_digest_matches_total").increment(0);
    counter!("quorate_tls_handshake_failures_total", "listener" => "peer").increment(0);
    for at in ["queue", "file", "redis"] {
        counter!("quorate_audit_dropped_total", "at" => at).increment(0);
    }
    for what in ["request", "body", "connection"] {
        counter!("quorate_shed_total", "what" => what).increment(0);
    }
    for event in ["built", "installed"] {
        counter!("quorate_snapshots_total", "event" => event).increment(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_has_every_metric() {
        let manual = include_str!("../../../docs/reference/monitoring.md");
        for (name, _) in [COUNTERS, GAUGES, HISTOGRAMS].concat() {
            assert!(manual.contains(&format!("| `{name}` |")), "docs/reference/monitoring.md has no row for {name}");
        }
    }
}
