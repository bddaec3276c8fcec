//! The health report as metrics.

use metrics::gauge;

use super::Health;

impl Health {
    pub fn record_gauges(&self) {
        let checks = &self.checks;
        gauge!("quorate_ready").set(u8::from(checks.raft.is_ready()));
        for (check, condition) in checks.conditions() {
            gauge!("quorate_health_check", "check" => check).set(condition as u8);
        }
        if let Some(percent) = checks.disk.usage_percent {
            gauge!("quorate_disk_used_ratio").set(percent / 100.0);
        }
        if let Some(skew_ms) = checks.clock.skew_ms {
            gauge!("quorate_clock_skew_seconds").set(skew_ms as f64 / 1000.0);
        }
        for certificate in &checks.certificates.items {
            gauge!("quorate_certificate_expiry_timestamp_seconds", "certificate" => certificate.name)
                .set(certificate.expiry.unix_seconds as f64);
        }
    }
}
