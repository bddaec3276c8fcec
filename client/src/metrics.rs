//! Every metric, through the `metrics` crate. No label holds anything that a caller chose.

use std::time::Duration;

use metrics::{Counter, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};

const CALL_DURATION: &str = "quorate_client_call_duration_seconds";
const ATTEMPTS: &str = "quorate_client_attempts_total";
const VALIDATIONS: &str = "quorate_client_validations_total";
const DECISIONS: &str = "quorate_client_decisions_total";
const CACHE: &str = "quorate_client_cache_lookups_total";
const LEASE_EVENTS: &str = "quorate_client_lease_events_total";
const LEASE_ANSWERS: &str = "quorate_client_lease_answers";
const BREAKER_OPEN: &str = "quorate_client_breaker_open";
const FEED_FRESH: &str = "quorate_client_feed_fresh";
const AUDIT_DROPPED: &str = "quorate_client_audit_dropped_total";
const CERTIFICATE_EXPIRY: &str = "quorate_client_certificate_expiry_timestamp_seconds";

pub(crate) fn describe() {
    describe_histogram!(CALL_DURATION, "Time for a call to the cluster, with all of its tries");
    describe_counter!(ATTEMPTS, "Requests to a node, by whether it answered");
    describe_counter!(VALIDATIONS, "Tokens judged, by where and with what outcome");
    describe_counter!(DECISIONS, "Requests allowed or denied, by what decided");
    describe_counter!(CACHE, "Lookups in the cache of allows, by result");
    describe_counter!(LEASE_EVENTS, "What has happened on the connection that carries the lease, by event");
    describe_gauge!(LEASE_ANSWERS, "Answers that are kept under the lease");
    describe_gauge!(BREAKER_OPEN, "Whether a node's circuit breaker is open");
    describe_gauge!(FEED_FRESH, "Whether the feed is within its bound on staleness");
    describe_counter!(AUDIT_DROPPED, "Events that never reached the audit");
    describe_gauge!(CERTIFICATE_EXPIRY, "When this service's certificate expires");
    // A series must be seen at zero for its first increase to count.
    audit_dropped(0);
    counter!(DECISIONS, "source" => "unavailable", "outcome" => "denied").increment(0);
}

pub(crate) fn call(route: &'static str, duration: Duration) {
    histogram!(CALL_DURATION, "route" => route).record(duration);
}

pub(crate) fn attempt(node: &str, answered: bool) {
    counter!(ATTEMPTS, "node" => node.to_owned(), "outcome" => if answered { "answered" } else { "failed" })
        .increment(1);
}

pub(crate) fn validation(local: bool, outcome: &'static str) {
    counter!(VALIDATIONS, "source" => if local { "local" } else { "cluster" }, "outcome" => outcome).increment(1);
}

/// For a path that is too quick to look its counter up each time.
pub(crate) fn valid_from_memory() -> Counter {
    counter!(VALIDATIONS, "source" => "local", "outcome" => "valid")
}

pub(crate) fn lease_event(event: &'static str) {
    counter!(LEASE_EVENTS, "event" => event).increment(1);
}

pub(crate) fn lease_answers(count: usize) {
    gauge!(LEASE_ANSWERS).set(count as f64);
}

pub(crate) fn decision(source: &'static str, allowed: bool) {
    counter!(DECISIONS, "source" => source, "outcome" => if allowed { "allowed" } else { "denied" }).increment(1);
}

pub(crate) fn cache(result: &'static str) {
    counter!(CACHE, "result" => result).increment(1);
}

pub(crate) fn breaker(node: &str, open: bool) {
    gauge!(BREAKER_OPEN, "node" => node.to_owned()).set(u8::from(open));
}

pub(crate) fn feed_fresh(fresh: bool) {
    gauge!(FEED_FRESH).set(u8::from(fresh));
}

pub(crate) fn audit_dropped(events: usize) {
    counter!(AUDIT_DROPPED).increment(events as u64);
}

pub(crate) fn certificate_expiry(unix_seconds: i64) {
    gauge!(CERTIFICATE_EXPIRY).set(unix_seconds as f64);
}
