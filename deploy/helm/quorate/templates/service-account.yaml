{{- if .Values.serviceAccount.create }}
# A node never calls Kubernetes. This is for a cloud's role, or a vault's.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "quorate.serviceAccount" . }}
  labels:
    {{- include "quorate.labels" (list . (include "quorate.fullname" .)) | nindent 4 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
automountServiceAccountToken: false
{{- end }}
