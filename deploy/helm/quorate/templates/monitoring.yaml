{{- $name := include "quorate.fullname" . }}
{{- $monitoring := .Values.monitoring }}
{{- $labels := include "quorate.labels" (list . $name) | fromYaml }}
{{- if $monitoring.podMonitor.enabled }}
---
# Pods and not a Service, so that a node is scraped while it is not ready.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ $name }}
  labels:
    {{- merge (dict) ($monitoring.labels | default dict) $labels | toYaml | nindent 4 }}
spec:
  selector:
    {{- include "quorate.everyNode" . | nindent 4 }}
  podMetricsEndpoints:
    - port: {{ .Values.admin.enabled | ternary "admin" "http" }}
      path: /metrics
      interval: {{ $monitoring.podMonitor.interval }}
      {{- if .Values.tls.enabled }}
      scheme: https
      tlsConfig:
        {{- merge (dict) ($monitoring.podMonitor.tlsConfig | default dict) (dict "serverName" (urlParse .Values.issuer).hostname) | toYaml | nindent 8 }}
      {{- end }}
      relabelings:
        - { action: replace, targetLabel: job, replacement: {{ quote $monitoring.job }} }
        - { action: replace, targetLabel: instance, sourceLabels: [__meta_kubernetes_pod_name] }
{{- end }}
{{- if $monitoring.rules.enabled }}
{{- $rules := .Files.Get "files/alerts.yml" | replace "job=\"quorate\"" (printf "job=%q" $monitoring.job) | fromYaml }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  labels:
    {{- merge (dict) ($monitoring.labels | default dict) $labels | toYaml | nindent 4 }}
spec:
  groups:
    {{- required "files/alerts.yml must be a link to deploy/prometheus/alerts.yml, or a copy" $rules.groups | toYaml | nindent 4 }}
{{- end }}
{{- if $monitoring.dashboard.enabled }}
{{- $dashboard := .Files.Get "files/dashboard.json" }}
{{- $_ := required "files/dashboard.json must be a link to deploy/grafana/dashboard.json, or a copy" (fromJson $dashboard).panels }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-dashboard
  labels:
    {{- merge (dict) ($monitoring.dashboard.labels | default dict) $labels | toYaml | nindent 4 }}
data:
  quorate.json: |
    {{- trim $dashboard | nindent 4 }}
{{- end }}
