# Alert rules for services that use quorate-client, taking one scrape job for one service.
# docs/reference/client.md explains each.
groups:
  - name: quorate-client
    rules:
      - alert: QuorateClientCannotDecide
        expr: sum by (job) (rate(quorate_client_decisions_total{source="unavailable"}[2m])) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }} denies requests because it gets no answer from Quorate."

      - alert: QuorateClientBreakerOpen
        expr: max by (job, node) (quorate_client_breaker_open) == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} has stopped calling {{ $labels.node }}."

      - alert: QuorateClientFeedStale
        expr: quorate_client_feed_fresh == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost the feed, and asks the cluster about every request."

      - alert: QuorateClientSlow
        expr: |
          histogram_quantile(0.99, sum by (job, le) (
            rate(quorate_client_call_duration_seconds_bucket{route=~"/v1/(validate|check|lease)"}[5m])
          )) > 2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} waits over 2 s for Quorate."

      - alert: QuorateClientManyDenials
        expr: |
          sum by (job) (rate(quorate_client_decisions_total{source="cluster",outcome="denied"}[5m]))
          / (sum by (job) (rate(quorate_client_decisions_total[5m])) > 1) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over a quarter of the checks of {{ $labels.job }} are denied."

      - alert: QuorateClientCacheCold
        expr: |
          sum by (job) (rate(quorate_client_cache_lookups_total{result!="hit"}[15m]))
          / (sum by (job) (rate(quorate_client_cache_lookups_total[15m])) > 1) > 0.3
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "The cache of {{ $labels.job }} answers under 70% of its checks."

      - alert: QuorateClientAuditDropped
        expr: increase(quorate_client_audit_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Decisions of {{ $labels.instance }} are missing from the audit."

      - alert: QuorateClientCertificateExpiring
        expr: quorate_client_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The certificate of {{ $labels.instance }} expires within a week."
