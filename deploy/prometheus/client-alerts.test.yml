# For each alert, a moment when it must be quiet and one when it must fire. Run by `promtool test rules`.
rule_files: [client-alerts.yml]

tests:
  - name: an election is not an outage
    interval: 1m
    input_series:
      - series: quorate_client_decisions_total{job="docs",source="unavailable",outcome="denied"}
        values: 0 5x9 5+60x10
    alert_rule_test:
      - { alertname: QuorateClientCannotDecide, eval_time: 4m }
      - alertname: QuorateClientCannotDecide
        eval_time: 18m
        exp_alerts:
          - exp_labels: { severity: critical, job: docs }
            exp_annotations: { summary: "docs denies requests because it gets no answer from Quorate." }

  - name: a breaker that stays open
    interval: 1m
    input_series:
      - series: quorate_client_breaker_open{job="docs",instance="a",node="https://n1"}
        values: 0 1 0 1x5
    alert_rule_test:
      - { alertname: QuorateClientBreakerOpen, eval_time: 1m }
      - alertname: QuorateClientBreakerOpen
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: docs, node: "https://n1" }
            exp_annotations: { summary: "docs has stopped calling https://n1." }

  - name: a feed that does not come back
    interval: 1m
    input_series:
      - series: quorate_client_feed_fresh{instance="a"}
        values: 0 0 1 0x5
    alert_rule_test:
      - { alertname: QuorateClientFeedStale, eval_time: 1m }
      - alertname: QuorateClientFeedStale
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "a has lost the feed, and asks the cluster about every request." }

  - name: slow checks count, and slow reports do not
    interval: 1m
    input_series:
      - series: quorate_client_call_duration_seconds_bucket{job="docs",route="/v1/check",le="2"}
        values: 0+60x15 900x15
      - series: quorate_client_call_duration_seconds_bucket{job="docs",route="/v1/check",le="5"}
        values: 0+60x31
      - series: quorate_client_call_duration_seconds_bucket{job="docs",route="/v1/check",le="+Inf"}
        values: 0+60x31
      - series: quorate_client_call_duration_seconds_bucket{job="docs",route="/v1/audit",le="+Inf"}
        values: 0+60x31
    alert_rule_test:
      - { alertname: QuorateClientSlow, eval_time: 14m }
      - alertname: QuorateClientSlow
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: warning, job: docs }
            exp_annotations: { summary: "docs waits over 2 s for Quorate." }

  - name: denials matter as a share of real traffic
    interval: 1m
    input_series:
      - series: quorate_client_decisions_total{job="docs",source="cache",outcome="allowed"}
        values: 0+600x40
      - series: quorate_client_decisions_total{job="docs",source="cluster",outcome="denied"}
        values: 0+60x15 960+600x25
      - series: quorate_client_decisions_total{job="idle",source="cluster",outcome="denied"}
        values: 0+1x40
    alert_rule_test:
      - { alertname: QuorateClientManyDenials, eval_time: 15m }
      - alertname: QuorateClientManyDenials
        eval_time: 35m
        exp_alerts:
          - exp_labels: { severity: warning, job: docs }
            exp_annotations: { summary: "Over a quarter of the checks of docs are denied." }

  - name: a cache that stops answering
    interval: 1m
    input_series:
      - series: quorate_client_cache_lookups_total{job="docs",result="hit"}
        values: 0+600x40 24000x50
      - series: quorate_client_cache_lookups_total{job="docs",result="error"}
        values: 0x40 600+600x50
    alert_rule_test:
      - { alertname: QuorateClientCacheCold, eval_time: 40m }
      - alertname: QuorateClientCacheCold
        eval_time: 85m
        exp_alerts:
          - exp_labels: { severity: info, job: docs }
            exp_annotations: { summary: "The cache of docs answers under 70% of its checks." }

  - name: one dropped event is enough
    interval: 1m
    input_series:
      - series: quorate_client_audit_dropped_total{instance="a"}
        values: 0x5 1x5
    alert_rule_test:
      - { alertname: QuorateClientAuditDropped, eval_time: 5m }
      - alertname: QuorateClientAuditDropped
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "Decisions of a are missing from the audit." }

  - name: a week's notice of a certificate's end
    interval: 1m
    input_series:
      - series: quorate_client_certificate_expiry_timestamp_seconds{instance="a"}
        values: 605100x10
    alert_rule_test:
      - { alertname: QuorateClientCertificateExpiring, eval_time: 4m }
      - alertname: QuorateClientCertificateExpiring
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "The certificate of a expires within a week." }
