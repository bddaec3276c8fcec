{{- if .Values.disruptionBudget.enabled }}
{{- range include "quorate.groups" . | fromJsonArray }}
---
# Draining machines takes so few nodes down at a time that the rest can serve.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ .name }}
  labels:
    {{- include "quorate.labels" (list $ .name) | nindent 4 }}
spec:
  maxUnavailable: {{ eq .role "voter" | ternary $.Values.disruptionBudget.maxUnavailable 1 }}
  selector:
    matchLabels:
      app.kubernetes.io/name: {{ .name }}
{{- end }}
{{- end }}
