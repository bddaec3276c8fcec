{{/* The settings that follow from other values, and where each is set. `settings` may not have them. */}}
{{- define "quorate.ownSettings" -}}
issuer: issuer
name: fullnameOverride
config: settings
data-dir: storage
listen: service.port
admin-listen: admin.enabled
peer-listen: peerDomain
peer-advertise: peerDomain
peers: voters.replicas
join: join
learner: learners
region: voters.region
secret-file: clusterSecret.existingSecret
secret-command: clusterSecret.command
previous-secret-file: clusterSecret.previousKey
bootstrap-password: bootstrapPassword
tls-cert-file: tls.existingSecret
tls-key-file: tls.existingSecret
tls-client-ca-file: tls.clientCa
tls-client-crl-file: tls.clientCa.crlKey
shutdown-delay: shutdownDelaySeconds
backup-to: backup.s3.bucket or backup.folder.existingClaim
backup-interval: backup.interval
backup-at: backup.at
backup-keep: backup.keep
backup-s3-endpoint: backup.s3.endpoint
backup-s3-region: backup.s3.region
backup-s3-instance-role: backup.s3.instanceRole
backup-ca-file: backup.s3.ca
{{- end }}

{{- define "quorate.variable" -}}
QUORATE_{{ . | replace "-" "_" | upper }}
{{- end }}

{{/* A value as a node reads it from a variable. Kubernetes would expand $(NAME), and turns $$ into $. */}}
{{- define "quorate.text" -}}
{{- $text := kindIs "string" . | ternary . (toJson .) }}
{{- if kindIs "slice" . }}{{ $text = join "," . }}{{ end }}
{{- $text | replace "$" "$$" | quote }}
{{- end }}

{{/* The Secrets' keys that are mounted in /etc/quorate, as a JSON array of the setting, the Secret, the key and the file. */}}
{{- define "quorate.files" -}}
{{- $secret := .Values.clusterSecret }}
{{- $tls := .Values.tls }}
{{- $files := list }}
{{- range list
  (list "secret-file" $secret.existingSecret $secret.key "cluster.secret")
  (list "previous-secret-file" $secret.existingSecret $secret.previousKey "previous.secret")
  (list "tls-cert-file" $tls.existingSecret "tls.crt" "tls.crt")
  (list "tls-key-file" $tls.existingSecret "tls.key" "tls.key")
  (list "tls-client-ca-file" $tls.clientCa.existingSecret $tls.clientCa.key "client-ca.crt")
  (list "tls-client-crl-file" $tls.clientCa.existingSecret $tls.clientCa.crlKey "client-ca.crl")
  (list "backup-ca-file" .Values.backup.s3.ca.existingSecret .Values.backup.s3.ca.key "backup-ca.crt") }}
{{- if and (index . 1) (index . 2) }}
{{- $files = append $files (dict "setting" (index . 0) "secret" (index . 1) "key" (index . 2) "path" (index . 3)) }}
{{- end }}
{{- end }}
{{- toJson $files }}
{{- end }}

{{/* What follows POD.SERVICE in a node's address. */}}
{{- define "quorate.domain" -}}
{{ with .Values.peerDomain }}.{{ . }}{{ end }}
{{- end }}

{{/* Empty if no backups are taken. */}}
{{- define "quorate.backupPlace" -}}
{{- with .Values.backup }}
{{- if .s3.bucket }}{{ print "s3://" .s3.bucket "/" (trimAll "/" .s3.prefix) | trimSuffix "/" }}
{{- else if .folder.existingClaim }}/var/backups/quorate{{ end }}
{{- end }}
{{- end }}

{{/* The variables of a node. Takes the root and a group. */}}
{{- define "quorate.env" -}}
{{- $root := first . }}
{{- $group := last . }}
{{- $values := $root.Values }}
{{- $domain := include "quorate.domain" $root }}
{{- $settings := dict "issuer" $values.issuer "region" $group.region "secret-command" $values.clusterSecret.command }}
{{- $_ := set $settings "shutdown-delay" (print (int $values.shutdownDelaySeconds) "s") }}
{{- if eq $group.role "voter" }}
  {{- $peers := list }}
  {{- range until (int $group.replicas) }}
    {{- $peers = append $peers (printf "%s-%d=%s-%d.%s-peers%s:7500" $group.name . $group.name . $group.name $domain) }}
  {{- end }}
  {{- $_ = set $settings "peers" $peers }}
{{- else }}
  {{- $_ = set $settings "learner" true }}
  {{- $_ = set $settings "join" ($values.join | default (printf "%s-peers%s:7500" (include "quorate.fullname" $root) $domain)) }}
{{- end }}
{{- if $values.admin.enabled }}
  {{- $_ = set $settings "admin-listen" "0.0.0.0:7401" }}
{{- end }}
{{- range include "quorate.files" $root | fromJsonArray }}
  {{- $_ = set $settings .setting (print "/etc/quorate/" .path) }}
{{- end }}
{{- $s3 := $values.backup.s3 }}
{{- $place := include "quorate.backupPlace" $root }}
{{- if and $place (or $s3.bucket (eq $group.role "voter")) }}
  {{- $_ = merge $settings (dict "backup-to" $place "backup-s3-endpoint" $s3.endpoint "backup-s3-region" $s3.region "backup-s3-instance-role" $s3.instanceRole) }}
  {{- $_ = merge $settings (dict "backup-interval" $values.backup.interval "backup-at" $values.backup.at "backup-keep" $values.backup.keep) }}
{{- end -}}
- name: QUORATE_NAME
  valueFrom:
    fieldRef:
      fieldPath: metadata.name
{{- if eq $group.role "learner" }}
- name: QUORATE_PEER_ADVERTISE
  value: $(QUORATE_NAME).{{ $group.name }}-peers{{ $domain }}:7500
{{- end }}
{{- range $name, $value := $settings }}
{{- if $value }}
- name: {{ include "quorate.variable" $name }}
  value: {{ include "quorate.text" $value }}
{{- end }}
{{- end }}
{{- range $name, $value := $values.settings }}
- name: {{ include "quorate.variable" $name }}
  value: {{ include "quorate.text" $value }}
{{- end }}
{{- range $name, $source := $values.secretSettings }}
- name: {{ include "quorate.variable" $name }}
  valueFrom:
    secretKeyRef: { name: {{ quote $source.name }}, key: {{ quote $source.key }} }
{{- end }}
{{- with $values.bootstrapPassword.existingSecret | default $values.clusterSecret.existingSecret }}
- name: QUORATE_BOOTSTRAP_PASSWORD
  valueFrom:
    secretKeyRef: { name: {{ quote . }}, key: {{ quote $values.bootstrapPassword.key }}, optional: {{ empty $values.bootstrapPassword.existingSecret }} }
{{- end }}
{{- if $s3.existingSecret }}
{{- range list "AWS_ACCESS_KEY_ID" "AWS_SECRET_ACCESS_KEY" }}
- name: {{ . }}
  valueFrom:
    secretKeyRef: { name: {{ quote $s3.existingSecret }}, key: {{ . }} }
{{- end }}
{{- end }}
{{- with $values.extraEnv }}
{{ toYaml . }}
{{- end }}
{{- end }}
