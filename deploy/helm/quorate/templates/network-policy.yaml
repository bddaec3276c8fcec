{{- if .Values.networkPolicy.enabled }}
{{- $name := include "quorate.fullname" . }}
{{- $admins := .Values.networkPolicy.adminFrom | default list }}
{{- with .Values.monitoring.podMonitor }}
{{- if and .enabled .prometheusNamespace }}
{{- $admins = append $admins (dict "namespaceSelector" (dict "matchLabels" (dict "kubernetes.io/metadata.name" .prometheusNamespace))) }}
{{- end }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "quorate.labels" (list . $name) | nindent 4 }}
spec:
  podSelector:
    {{- include "quorate.everyNode" . | nindent 4 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 7400 }]
    - ports: [{ port: 7500 }]
      from:
        - podSelector:
            {{- include "quorate.everyNode" . | nindent 12 }}
        {{- with .Values.networkPolicy.peersFrom }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    {{- /* A rule with an empty `from` would admit everyone. */}}
    {{- if and .Values.admin.enabled $admins }}
    - ports: [{ port: 7401 }]
      from:
        {{- toYaml $admins | nindent 8 }}
    {{- end }}
{{- end }}
