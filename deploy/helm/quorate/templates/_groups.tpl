{{- define "quorate.fullname" -}}
{{- .Values.fullnameOverride | default (contains "quorate" .Release.Name | ternary .Release.Name (print .Release.Name "-quorate")) -}}
{{- end }}

{{- define "quorate.serviceAccount" -}}
{{- .Values.serviceAccount.name | default (.Values.serviceAccount.create | ternary (include "quorate.fullname" .) "default") -}}
{{- end }}

{{/*
The voters, and the learners of each region, as a JSON array. Each group is one StatefulSet.
A group's pods are selected by app.kubernetes.io/name alone. A selector cannot change, and that is the one with which
the manifests of 0.1.0 were installed.
*/}}
{{- define "quorate.groups" -}}
{{- $name := include "quorate.fullname" . }}
{{- $groups := list }}
{{- if .Values.voters.replicas }}
{{- $groups = append $groups (merge (dict "name" $name "role" "voter") .Values.voters) }}
{{- end }}
{{- range $region, $group := .Values.learners }}
{{- $groups = append $groups (merge (dict "name" (print $name "-" $region) "role" "learner" "region" $region) $group) }}
{{- end }}
{{- toJson $groups }}
{{- end }}

{{/* A label selector for every node of the release. */}}
{{- define "quorate.everyNode" -}}
matchExpressions:
  - key: app.kubernetes.io/name
    operator: In
    values:
      {{- range include "quorate.groups" . | fromJsonArray }}
      - {{ .name }}
      {{- end }}
{{- end }}

{{/* Takes the root and a name. */}}
{{- define "quorate.labels" -}}
app.kubernetes.io/name: {{ index . 1 }}
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/part-of: quorate
{{- end }}
