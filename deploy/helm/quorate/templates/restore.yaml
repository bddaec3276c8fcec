{{- /* Not part of a release: `helm template` writes it for kubectl, so that it has the settings of the nodes. */}}
{{- $restore := .Values.restore }}
{{- if and $restore.mode .Values.voters.replicas }}
{{- $group := include "quorate.groups" . | fromJsonArray | first }}
{{- $node := printf "%s-%d" $group.name (int $restore.voter) }}
{{- $labels := include "quorate.labels" (list . (print $group.name "-restore")) }}
{{- $args := list (eq $restore.mode "recover" | ternary "recover" "restore") "--yes" "--data-dir=/var/lib/quorate/data"
  (print "--name=" $node) (print "--peer-advertise=" $node "." $group.name "-peers" (include "quorate.domain" .) ":7500") }}
{{- $command := .Values.clusterSecret.command }}
{{- $args = append $args (empty $command | ternary "--secret-file=/etc/quorate/cluster.secret" (print "--secret-command=" $command)) }}
{{- if ne $restore.mode "recover" }}
{{- $args = append $args (print "--backup=" ($restore.backup | default (include "quorate.backupPlace" .))) }}
{{- end -}}
apiVersion: v1
kind: Pod
metadata:
  name: {{ $group.name }}-restore
  namespace: {{ .Release.Namespace }}
  labels:
    {{- $labels | nindent 4 }}
    {{- with .Values.podLabels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- with .Values.podAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  restartPolicy: Never
  {{- include "quorate.pod" (list . $group) | nindent 2 }}
  containers:
    - name: quorate
      args:
        {{- range concat $args ($restore.args | default list) }}
        - {{ include "quorate.text" . }}
        {{- end }}
      {{- include "quorate.container" (list . $group) | nindent 6 }}
  volumes:
    - name: data
      {{- if eq $restore.mode "rehearse" }}
      emptyDir: {}
      {{- else }}
      persistentVolumeClaim: { claimName: data-{{ $node }} }
      {{- end }}
    {{- include "quorate.volumes" (list . $group) | nindent 4 }}
{{- if eq $restore.mode "restore" }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data-{{ $node }}
  namespace: {{ .Release.Namespace }}
  labels:
    app.kubernetes.io/name: {{ $group.name }}
spec:
  {{- include "quorate.claim" . | nindent 2 }}
{{- end }}
{{- end }}
