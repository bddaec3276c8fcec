# For each alert, a moment when it must be quiet and one when it must fire. Run by `promtool test rules`.
rule_files: [alerts.yml]

tests:
  - name: one node is enough, and none is not
    interval: 1m
    input_series:
      - series: up{job="quorate",instance="n1"}
        values: 1x10 0x10
      - series: up{job="quorate",instance="n2"}
        values: 0x21
    alert_rule_test:
      - { alertname: QuorateAbsent, eval_time: 10m }
      - alertname: QuorateAbsent
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No node answers Prometheus." }

  - name: a restart is not an outage
    interval: 1m
    input_series:
      - series: up{job="quorate",instance="n1"}
        values: 1 0 0 0 1 0x10
    alert_rule_test:
      - { alertname: QuorateNodeDown, eval_time: 3m }
      - alertname: QuorateNodeDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, instance: n1 }
            exp_annotations: { summary: "n1 is down." }

  - name: one node that is cut off is not a lost leader
    interval: 1m
    input_series:
      - series: quorate_raft_has_leader{job="quorate",instance="n1"}
        values: 1x5 0x10
      - series: quorate_raft_has_leader{job="quorate",instance="n2"}
        values: 0x16
    alert_rule_test:
      - { alertname: QuorateNoLeader, eval_time: 5m }
      - alertname: QuorateNoLeader
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, job: quorate }
            exp_annotations: { summary: "No node has a leader, so nothing is issued or validated." }

  - name: a node may take a while to start
    interval: 1m
    input_series:
      - series: quorate_ready{job="quorate",instance="n1"}
        values: 0 0 0 1 0x10
    alert_rule_test:
      - { alertname: QuorateNotReady, eval_time: 2m }
      - alertname: QuorateNotReady
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, instance: n1 }
            exp_annotations: { summary: "n1 runs but cannot serve." }

  - name: only the leader's count of members matters
    interval: 1m
    input_series:
      - series: quorate_raft_is_leader{job="quorate",instance="n1"}
        values: 1x40
      - series: quorate_raft_members{job="quorate",instance="n1",role="voter"}
        values: 3x40
      - series: quorate_raft_members{job="quorate",instance="n1",role="learner"}
        values: 1x40
      - series: quorate_raft_members_healthy{job="quorate",instance="n1"}
        values: 4x15 3x24
      - series: quorate_raft_is_leader{job="quorate",instance="n2"}
        values: 0x40
      - series: quorate_raft_members{job="quorate",instance="n2",role="voter"}
        values: 3x40
      - series: quorate_raft_members_healthy{job="quorate",instance="n2"}
        values: 0x40
    alert_rule_test:
      - { alertname: QuorateMemberUnreachable, eval_time: 15m }
      - alertname: QuorateMemberUnreachable
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, instance: n1 }
            exp_annotations: { summary: "The leader cannot reach every member." }

  - name: a rolling restart is not too many elections
    interval: 1m
    input_series:
      - series: quorate_raft_term{job="quorate",instance="n1"}
        values: 1 2 3 4x20 5+1x10
    alert_rule_test:
      - { alertname: QuorateFrequentElections, eval_time: 10m }
      - alertname: QuorateFrequentElections
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate }
            exp_annotations: { summary: "The leader keeps changing." }

  - name: a service may pause now and then
    interval: 1m
    input_series:
      - series: quorate_lease_delays_total{job="quorate",instance="n1",client="api"}
        values: 0 1x19 2+1x10
    alert_rule_test:
      - { alertname: QuorateHolderDelaysRevocations, eval_time: 10m }
      - alertname: QuorateHolderDelaysRevocations
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, client: api }
            exp_annotations: { summary: "A service of the client api keeps delaying revocations." }

  - name: a member may be sick, and the leader away, for a short time
    interval: 1m
    input_series:
      - series: quorate_raft_members_in_condition{job="quorate",instance="n1",condition="disk_stalled"}
        values: 1 0x9 1x20
      - series: quorate_raft_members_in_condition{job="quorate",instance="n1",condition="lease_suspended"}
        values: 1 0x9 1x20
      - series: quorate_raft_members_in_condition{job="quorate",instance="n1",condition="needs_snapshot"}
        values: 1 0x9 1x20
      - series: quorate_raft_members_in_condition{job="quorate",instance="n1",condition="stopping"}
        values: 1 0x9 1x20
      - series: quorate_raft_leader_outside_preferred_region{job="quorate",instance="n1"}
        values: 1 0x9 1x20
    alert_rule_test:
      - { alertname: QuorateDiskStalled, eval_time: 11m }
      - alertname: QuorateDiskStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: quorate }
            exp_annotations: { summary: "A member's disk has stalled." }
      - { alertname: QuorateLeaseSuspended, eval_time: 11m }
      - alertname: QuorateLeaseSuspended
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate }
            exp_annotations: { summary: "A member keeps delaying revocations, and has lost its lease." }
      - { alertname: QuorateMemberNeedsSnapshot, eval_time: 11m }
      - alertname: QuorateMemberNeedsSnapshot
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate }
            exp_annotations: { summary: "A member is too far behind for the log, and is not catching up." }
      - { alertname: QuorateMemberSlowToStop, eval_time: 11m }
      - alertname: QuorateMemberSlowToStop
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate }
            exp_annotations: { summary: "A member was told to stop, and has not." }
      - { alertname: QuorateLeaderOutsideRegion, eval_time: 11m }
      - alertname: QuorateLeaderOutsideRegion
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate }
            exp_annotations: { summary: "The leader is not in the preferred region." }

  - name: a node may catch up
    interval: 1m
    input_series:
      - series: quorate_raft_lag_entries{job="quorate",instance="n1"}
        values: 9000 5000 20x5 5000x10
    alert_rule_test:
      - { alertname: QuorateReplicaLagging, eval_time: 6m }
      - alertname: QuorateReplicaLagging
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, instance: n1 }
            exp_annotations: { summary: "n1 is far behind the leader." }

  - name: a mismatch is still reported after its node has stopped
    interval: 1m
    input_series:
      - series: quorate_state_mismatch{job="quorate",instance="n1"}
        values: 0x5 1 stale
    alert_rule_test:
      - { alertname: QuorateStateMismatch, eval_time: 5m }
      - alertname: QuorateStateMismatch
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, job: quorate, instance: n1 }
            exp_annotations: { summary: "n1 saw replicas with different state." }

  - name: fsyncs turn slow
    interval: 1m
    input_series:
      - series: quorate_fsync_duration_seconds_bucket{job="quorate",instance="n1",le="0.01"}
        values: 0+100x20 2000x20
      - series: quorate_fsync_duration_seconds_bucket{job="quorate",instance="n1",le="1"}
        values: 0+100x41
      - series: quorate_fsync_duration_seconds_bucket{job="quorate",instance="n1",le="+Inf"}
        values: 0+100x41
    alert_rule_test:
      - { alertname: QuorateSlowDisk, eval_time: 20m }
      - alertname: QuorateSlowDisk
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, instance: n1 }
            exp_annotations: { summary: "n1 is slow to fsync." }

  - name: a disk passes 85%
    interval: 1m
    input_series:
      - series: quorate_disk_used_ratio{job="quorate",instance="n1"}
        values: 0.84x15 0.85x15
    alert_rule_test:
      - { alertname: QuorateDiskFilling, eval_time: 15m }
      - alertname: QuorateDiskFilling
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, instance: n1 }
            exp_annotations: { summary: "The disk of n1 is at least 85% full." }

  - name: a disk passes 95%
    interval: 1m
    input_series:
      - series: quorate_disk_used_ratio{job="quorate",instance="n1"}
        values: 0.94x5 0.95x5
    alert_rule_test:
      - { alertname: QuorateDiskFull, eval_time: 5m }
      - alertname: QuorateDiskFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: quorate, instance: n1 }
            exp_annotations: { summary: "The disk of n1 is at least 95% full." }

  - name: a clock that is behind counts too
    interval: 1m
    input_series:
      - series: quorate_clock_skew_seconds{job="quorate",instance="n1"}
        values: 1x10 -8x10
    alert_rule_test:
      - { alertname: QuorateClockSkew, eval_time: 10m }
      - alertname: QuorateClockSkew
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, instance: n1 }
            exp_annotations: { summary: "The clock of n1 is off." }

  - name: a check that has its own alert is left out
    interval: 1m
    input_series:
      - series: quorate_health_check{job="quorate",instance="n1",check="redis"}
        values: 0x15 1x15
      - series: quorate_health_check{job="quorate",instance="n1",check="disk"}
        values: 2x31
    alert_rule_test:
      - { alertname: QuorateHealthCheckFailing, eval_time: 15m }
      - alertname: QuorateHealthCheckFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, instance: n1, check: redis }
            exp_annotations: { summary: "A health check of n1 fails." }

  - name: a certificate enters its last 14 days
    interval: 1m
    input_series:
      - series: quorate_certificate_expiry_timestamp_seconds{job="quorate",instance="n1",certificate="public"}
        values: 1210200x20
    alert_rule_test:
      - { alertname: QuorateCertificateExpiring, eval_time: 5m }
      - alertname: QuorateCertificateExpiring
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, instance: n1, certificate: public }
            exp_annotations: { summary: "A certificate of n1 expires within 14 days." }

  - name: a stray handshake is let be
    interval: 1m
    input_series:
      - series: quorate_tls_handshake_failures_total{job="quorate",instance="n1",listener="peer"}
        values: 0+1x20 80+60x20
    alert_rule_test:
      - { alertname: QuorateTlsHandshakesFailing, eval_time: 20m }
      - alertname: QuorateTlsHandshakesFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, instance: n1, listener: peer }
            exp_annotations: { summary: "TLS handshakes with n1 keep failing." }

  - name: failed probes and refused tokens are not server errors
    interval: 1m
    input_series:
      - series: quorate_http_requests_total{job="quorate",instance="n1",route="/v1/validate",status="401"}
        values: 0+600x30
      - series: quorate_http_requests_total{job="quorate",instance="n1",route="/readyz",status="503"}
        values: 0+60x30
      - series: quorate_http_requests_total{job="quorate",instance="n1",route="/v1/validate",status="503"}
        values: 0x15 60+60x14
    alert_rule_test:
      - { alertname: QuorateServerErrors, eval_time: 15m }
      - alertname: QuorateServerErrors
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: critical, job: quorate }
            exp_annotations: { summary: "More than 1% of requests fail." }

  - name: validation turns slow
    interval: 1m
    input_series:
      - series: quorate_http_request_duration_seconds_bucket{job="quorate",instance="n1",route="/v1/validate",le="0.01"}
        values: 0+100x20 2000x20
      - series: quorate_http_request_duration_seconds_bucket{job="quorate",instance="n1",route="/v1/validate",le="1"}
        values: 0+100x41
      - series: quorate_http_request_duration_seconds_bucket{job="quorate",instance="n1",route="/v1/validate",le="+Inf"}
        values: 0+100x41
    alert_rule_test:
      - { alertname: QuorateSlowValidation, eval_time: 20m }
      - alertname: QuorateSlowValidation
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, instance: n1 }
            exp_annotations: { summary: "n1 is slow to validate." }

  - name: replays add up across nodes
    interval: 1m
    input_series:
      - series: quorate_replays_total{job="quorate",instance="n1"}
        values: 0 1x20 2+1x10
      - series: quorate_replays_total{job="quorate",instance="n2"}
        values: 0x21 1+1x10
    alert_rule_test:
      - { alertname: QuorateReplays, eval_time: 20m }
      - alertname: QuorateReplays
        eval_time: 32m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate }
            exp_annotations: { summary: "Spent refresh tokens are being presented." }

  - name: a key outlives its rotation
    interval: 1m
    input_series:
      - series: quorate_key_age_seconds{job="quorate",instance="n1",alg="ES256"}
        values: 8639400+60x90
    alert_rule_test:
      - { alertname: QuorateKeyOverdue, eval_time: 65m }
      - alertname: QuorateKeyOverdue
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, alg: ES256 }
            exp_annotations: { summary: "A signing key is more than 100 days old." }

  - name: a revocation list is short-lived, and has an alert of its own
    interval: 1m
    input_series:
      - series: quorate_certificate_expiry_timestamp_seconds{job="quorate",instance="n1",certificate="client_crl"}
        values: 18000x70
    alert_rule_test:
      - { alertname: QuorateRevocationListExpiring, eval_time: 55m }
      - { alertname: QuorateCertificateExpiring, eval_time: 65m }
      - alertname: QuorateRevocationListExpiring
        eval_time: 65m
        exp_alerts:
          - exp_labels: { severity: critical, job: quorate, instance: n1, certificate: client_crl }
            exp_annotations: { summary: "n1 will refuse clients' certificates within 4 hours, unless it gets a new CRL." }

  - name: a backup may be an hour late, and a node that is cut off has old news of it
    interval: 1m
    input_series:
      - series: quorate_backup_age_seconds{job="quorate",instance="n1"}
        values: 86400+60x80 0+60x10
      - series: quorate_backup_age_seconds{job="quorate",instance="n2"}
        values: 200000+60x91
      - series: quorate_backup_interval_seconds{job="quorate",instance="n1"}
        values: 86400x91
      - series: quorate_health_check{job="quorate",instance="n1",check="backups"}
        values: 1x91
    alert_rule_test:
      - { alertname: QuorateHealthCheckFailing, eval_time: 75m }
      - { alertname: QuorateBackupOverdue, eval_time: 65m }
      - alertname: QuorateBackupOverdue
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, job: quorate }
            exp_annotations: { summary: "A scheduled backup is more than an hour late." }
      - { alertname: QuorateBackupOverdue, eval_time: 85m }

  - name: a failed backup is made good by one on any node
    interval: 1m
    input_series:
      - series: quorate_backups_total{job="quorate",instance="n1",outcome="failed"}
        values: 0x5 1x40
      - series: quorate_backups_total{job="quorate",instance="n1",outcome="ok"}
        values: 7x46
      - series: quorate_backups_total{job="quorate",instance="n2",outcome="ok"}
        values: 0x30 1x15
    alert_rule_test:
      - { alertname: QuorateBackupFailing, eval_time: 15m }
      - alertname: QuorateBackupFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate }
            exp_annotations: { summary: "Backups have failed in the last hour, and none has succeeded." }
      - { alertname: QuorateBackupFailing, eval_time: 35m }

  - name: an upgrade may take an hour
    interval: 1m
    input_series:
      - series: quorate_build_info{job="quorate",instance="n1",version="0.1.0"}
        values: 1x70
      - series: quorate_build_info{job="quorate",instance="n2",version="0.2.0"}
        values: 1x70
    alert_rule_test:
      - { alertname: QuorateMixedVersions, eval_time: 50m }
      - alertname: QuorateMixedVersions
        eval_time: 65m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate }
            exp_annotations: { summary: "An upgrade has not been finished." }

  - name: a change of settings may take half an hour
    interval: 1m
    input_series:
      - series: quorate_setting_differs{job="quorate",instance="n1",setting="leeway"}
        values: 1x40
      - series: quorate_setting_differs{job="quorate",instance="n1",setting="timing"}
        values: 1x10 0x30
    alert_rule_test:
      - { alertname: QuorateSettingsDiffer, eval_time: 25m }
      - alertname: QuorateSettingsDiffer
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning, job: quorate, setting: leeway }
            exp_annotations: { summary: "Members differ in leeway." }
