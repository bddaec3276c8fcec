# Alert rules. Each has a section of its name in docs/reference/runbook.md.
# They take one scrape job for one cluster, and the first two expect it to be called `quorate`.
groups:
  - name: quorate
    rules:
      - alert: QuorateAbsent
        expr: absent(up{job="quorate"} == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No node answers Prometheus."

      - alert: QuorateNodeDown
        expr: up{job="quorate"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is down."

      - alert: QuorateNoLeader
        expr: max by (job) (quorate_raft_has_leader) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No node has a leader, so nothing is issued or validated."

      - alert: QuorateNotReady
        expr: quorate_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} runs but cannot serve."

      - alert: QuorateMemberUnreachable
        expr: |
          (quorate_raft_members_healthy and quorate_raft_is_leader == 1)
          < on (job, instance) sum by (job, instance) (quorate_raft_members)
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The leader cannot reach every member."

      - alert: QuorateFrequentElections
        expr: max by (job) (changes(quorate_raft_term[15m])) > 4
        labels: { severity: warning }
        annotations:
          summary: "The leader keeps changing."

      - alert: QuorateReplicaLagging
        expr: quorate_raft_lag_entries > 1000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is far behind the leader."

      - alert: QuorateDiskStalled
        expr: max by (job) (quorate_raft_members_in_condition{condition="disk_stalled"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A member's disk has stalled."

      - alert: QuorateLeaseSuspended
        expr: max by (job) (quorate_raft_members_in_condition{condition="lease_suspended"}) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A member keeps delaying revocations, and has lost its lease."

      - alert: QuorateHolderDelaysRevocations
        expr: sum by (job, client) (increase(quorate_lease_delays_total[15m])) > 2
        labels: { severity: warning }
        annotations:
          summary: "A service of the client {{ $labels.client }} keeps delaying revocations."

      - alert: QuorateMemberNeedsSnapshot
        expr: max by (job) (quorate_raft_members_in_condition{condition="needs_snapshot"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "A member is too far behind for the log, and is not catching up."

      - alert: QuorateMemberSlowToStop
        expr: max by (job) (quorate_raft_members_in_condition{condition="stopping"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "A member was told to stop, and has not."

      - alert: QuorateLeaderOutsideRegion
        expr: max by (job) (quorate_raft_leader_outside_preferred_region) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The leader is not in the preferred region."

      - alert: QuorateStateMismatch
        expr: max_over_time(quorate_state_mismatch[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} saw replicas with different state."

      - alert: QuorateSlowDisk
        expr: |
          histogram_quantile(0.99, sum by (job, instance, le) (rate(quorate_fsync_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is slow to fsync."

      - alert: QuorateDiskFilling
        expr: quorate_disk_used_ratio >= 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The disk of {{ $labels.instance }} is at least 85% full."

      - alert: QuorateDiskFull
        expr: quorate_disk_used_ratio >= 0.95
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The disk of {{ $labels.instance }} is at least 95% full."

      - alert: QuorateClockSkew
        expr: abs(quorate_clock_skew_seconds) > 5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The clock of {{ $labels.instance }} is off."

      - alert: QuorateHealthCheckFailing
        expr: quorate_health_check{check!~"raft|disk|clock.*|certificate.*|backups"} > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A health check of {{ $labels.instance }} fails."

      - alert: QuorateCertificateExpiring
        expr: quorate_certificate_expiry_timestamp_seconds{certificate!="client_crl"} - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: "A certificate of {{ $labels.instance }} expires within 14 days."

      - alert: QuorateRevocationListExpiring
        expr: quorate_certificate_expiry_timestamp_seconds{certificate="client_crl"} - time() < 4 * 3600
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} will refuse clients' certificates within 4 hours, unless it gets a new CRL."

      - alert: QuorateTlsHandshakesFailing
        expr: rate(quorate_tls_handshake_failures_total[5m]) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "TLS handshakes with {{ $labels.instance }} keep failing."

      - alert: QuorateServerErrors
        expr: |
          sum by (job) (rate(quorate_http_requests_total{status=~"5..", route!~"/readyz|/health"}[5m]))
          / sum by (job) (rate(quorate_http_requests_total{route!~"/livez|/readyz|/health|/metrics"}[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "More than 1% of requests fail."

      - alert: QuorateSlowValidation
        expr: |
          histogram_quantile(0.99,
            sum by (job, instance, le) (rate(quorate_http_request_duration_seconds_bucket{route="/v1/validate"}[5m]))
          ) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is slow to validate."

      - alert: QuorateReplays
        expr: sum by (job) (increase(quorate_replays_total[15m])) > 10
        labels: { severity: warning }
        annotations:
          summary: "Spent refresh tokens are being presented."

      - alert: QuorateKeyOverdue
        expr: max by (job, alg) (quorate_key_age_seconds) > 100 * 86400
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "A signing key is more than 100 days old."

      # The least age, because a node that is cut off does not hear of new backups.
      - alert: QuorateBackupOverdue
        expr: min by (job) (quorate_backup_age_seconds) > max by (job) (quorate_backup_interval_seconds) + 3600
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "A scheduled backup is more than an hour late."

      - alert: QuorateBackupFailing
        expr: |
          sum by (job) (increase(quorate_backups_total{outcome="failed"}[1h])) > 0
          unless sum by (job) (increase(quorate_backups_total{outcome="ok"}[1h])) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Backups have failed in the last hour, and none has succeeded."

      - alert: QuorateMixedVersions
        expr: count by (job) (count by (job, version) (quorate_build_info)) > 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "An upgrade has not been finished."

      - alert: QuorateSettingsDiffer
        expr: max by (job, setting) (quorate_setting_differs) == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Members differ in {{ $labels.setting }}."
