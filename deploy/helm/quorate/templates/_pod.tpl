{{/* What a node's pod has in common with the one that restores. All but the last take the root and a group. */}}

{{- define "quorate.pod" -}}
{{- $root := first . }}
{{- $group := last . }}
{{- $values := $root.Values }}
{{- $selector := dict }}
{{- range $label, $value := mergeOverwrite (dict "topology.kubernetes.io/region" $group.region) ($group.nodeSelector | default dict) }}
{{- if or $value (ne $label "topology.kubernetes.io/region") }}{{ $_ := set $selector $label $value }}{{ end }}
{{- end -}}
# Service links would add QUORATE_* variables, which is where a node reads its settings.
enableServiceLinks: false
serviceAccountName: {{ include "quorate.serviceAccount" $root }}
automountServiceAccountToken: false
securityContext:
  {{- toYaml $values.podSecurityContext | nindent 2 }}
{{- range $field, $value := dict "nodeSelector" $selector "tolerations" $group.tolerations "affinity" $group.affinity
  "imagePullSecrets" $values.image.pullSecrets "priorityClassName" $values.priorityClassName
  "initContainers" $values.initContainers }}
{{- if $value }}
{{ toYaml (dict $field $value) }}
{{- end }}
{{- end }}
{{- end }}

{{- define "quorate.container" -}}
{{- $root := first . }}
{{- with $root.Values.image -}}
image: {{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $root.Chart.AppVersion }}{{ end }}
imagePullPolicy: {{ .pullPolicy }}
{{- end }}
env:
  {{- include "quorate.env" . | nindent 2 }}
# The image has no shell to look with, so `kubectl describe` shows why a node stopped.
terminationMessagePolicy: FallbackToLogsOnError
resources:
  {{- toYaml $root.Values.resources | nindent 2 }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
volumeMounts:
  - { name: data, mountPath: /var/lib/quorate }
  - { name: run, mountPath: /run/quorate }
  {{- if include "quorate.files" $root | fromJsonArray }}
  - { name: secrets, mountPath: /etc/quorate, readOnly: true }
  {{- end }}
  {{- if and $root.Values.backup.folder.existingClaim (eq (last .).role "voter") }}
  - { name: backups, mountPath: /var/backups/quorate }
  {{- end }}
  {{- with $root.Values.extraVolumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{/* Every volume but `data`. */}}
{{- define "quorate.volumes" -}}
{{- $root := first . -}}
- name: run
  emptyDir: { medium: Memory, sizeLimit: 1Mi }
{{- with include "quorate.files" $root | fromJsonArray }}
- name: secrets
  projected:
    # 0440
    defaultMode: 288
    sources:
      {{- range . }}
      - secret: { name: {{ quote .secret }}, items: [{ key: {{ quote .key }}, path: {{ .path }} }] }
      {{- end }}
{{- end }}
{{- if and $root.Values.backup.folder.existingClaim (eq (last .).role "voter") }}
- name: backups
  persistentVolumeClaim: { claimName: {{ quote $root.Values.backup.folder.existingClaim }} }
{{- end }}
{{- with $root.Values.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end }}

{{- define "quorate.claim" -}}
accessModes: [ReadWriteOnce]
{{- with .Values.storage.className }}
storageClassName: {{ quote . }}
{{- end }}
resources:
  requests: { storage: {{ .Values.storage.size }} }
{{- end }}
