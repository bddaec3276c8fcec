{{/* What values.schema.json cannot say, or not clearly. Every mistake is reported at once. */}}
{{- define "quorate.check" -}}
{{- $v := .Values }}
{{- $s3 := $v.backup.s3 }}
{{- $settings := $v.settings | default dict }}
{{- $restore := $v.restore }}
{{- $voters := int $v.voters.replicas }}
{{- $unavailable := int $v.disruptionBudget.maxUnavailable }}
{{- $rules := list
  (list (not $v.issuer)
    "issuer is required: the public URL of the service, such as https://auth.example.com")
  (list (not (or $v.clusterSecret.existingSecret $v.clusterSecret.command))
    "clusterSecret.existingSecret is required: a Secret with the output of `quorate secret` as cluster.secret")
  (list (and $v.clusterSecret.existingSecret $v.clusterSecret.command)
    "clusterSecret.existingSecret and clusterSecret.command cannot both be set")
  (list (and $v.clusterSecret.previousKey (not $v.clusterSecret.existingSecret))
    "clusterSecret.previousKey needs clusterSecret.existingSecret; with a command, set settings.previous-secret-command")
  (list (and $v.tls.enabled (not $v.tls.existingSecret))
    "tls.existingSecret is required: a Secret with tls.crt and tls.key. If a proxy ends TLS, set tls.enabled to false")
  (list (and (not $v.tls.enabled) (or $v.tls.existingSecret $v.tls.clientCa.existingSecret))
    "tls.existingSecret and tls.clientCa need tls.enabled")
  (list (and $v.tls.clientCa.crlKey (not $v.tls.clientCa.existingSecret))
    "tls.clientCa.crlKey needs tls.clientCa.existingSecret")
  (list (and (not $v.admin.enabled) (ne $v.service.type "ClusterIP"))
    "a service.type other than ClusterIP needs admin.enabled, or it would publish the admin routes and /metrics")
  (list (and (not $voters) (not (and $v.join $v.learners $v.peerDomain)))
    "voters.replicas is 0, so join, learners and peerDomain are required")
  (list (and $voters $v.join)
    "join is for a release of learners alone: set voters.replicas to 0")
  (list (and $voters $v.learners (not (or $v.voters.region $v.voters.nodeSelector $v.voters.affinity)))
    "learners need voters.region, or a voter could be put in their region")
  (list (and $v.learners (not $settings.timing))
    "learners need settings.timing: wan between regions, or lan if they are a few milliseconds apart")
  (list (or (hasKey ($v.learners | default dict) "admin") (hasKey ($v.learners | default dict) "peers"))
    "a region cannot be called admin or peers, since the voters' Services end in those words")
  (list (and $voters (gt $unavailable 1) (gt $unavailable (div (sub $voters 1) 2)))
    "disruptionBudget.maxUnavailable would let a drain take the majority of voters down")
  (list (and $s3.bucket $v.backup.folder.existingClaim)
    "backup.s3.bucket and backup.folder.existingClaim cannot both be set")
  (list (and (not $s3.bucket) (or $s3.prefix $s3.region $s3.endpoint $s3.existingSecret $s3.instanceRole $s3.ca.existingSecret))
    "backup.s3.bucket is required with the rest of backup.s3, or no backup would be taken")
  (list (and $s3.existingSecret $s3.instanceRole)
    "backup.s3.existingSecret and backup.s3.instanceRole cannot both be set")
  (list (and $v.backup.folder.existingClaim (not $voters))
    "backup.folder is for voters, and this release has none")
  (list (and (ne $v.service.type "LoadBalancer") $v.service.loadBalancerSourceRanges)
    "service.loadBalancerSourceRanges needs service.type LoadBalancer")
  (list (and $restore.mode (ge (int $restore.voter) $voters))
    "restore.voter must be the number of a voter's pod")
  (list (and (has $restore.mode (list "rehearse" "restore")) (not (or $restore.backup (include "quorate.backupPlace" .))))
    "restore.backup is required where the release has no place for backups")
  (list (and $restore.mode (lookup "v1" "ServiceAccount" .Release.Namespace "default"))
    "restore.mode is for `helm template`, and must not be part of a release")
}}
{{- /* Only an upgrade sees the cluster: `helm template` and `helm rollback` are not held to these. */}}
{{- $name := include "quorate.fullname" . }}
{{- range (.Release.IsUpgrade | ternary (lookup "apps/v1" "StatefulSet" .Release.Namespace "") dict).items }}
{{- $labels := .spec.template.metadata.labels }}
{{- if and (eq (get $labels "app.kubernetes.io/instance") $.Release.Name) (eq (get $labels "app.kubernetes.io/component") "voter") }}
{{- $rules = append $rules (list (ne .metadata.name $name) (printf "the voters are called %s: under another fullnameOverride they would start an empty cluster" .metadata.name)) }}
{{- $rules = append $rules (list (lt (add1 $voters) (int .spec.replicas)) (printf "voters.replicas is %d, and may fall by only one at a time, each after `quorate cluster remove`" (int .spec.replicas))) }}
{{- end }}
{{- end }}
{{- range $name, $value := $settings }}
{{- $rules = append $rules (list (regexMatch "://[^/@]*:[^/@]+@" (toString $value)) (printf "settings.%s has a password, which anyone who may read pods would see: use secretSettings" $name)) }}
{{- end }}
{{- $own := include "quorate.ownSettings" . | fromYaml }}
{{- range $section := list "settings" "secretSettings" }}
{{- range $name, $_ := get $v $section | default dict }}
{{- $rules = append $rules (list (hasKey $own $name) (printf "%s.%s is the chart's to set: see %s" $section $name (get $own $name))) }}
{{- end }}
{{- end }}
{{- range $name, $_ := $v.secretSettings }}
{{- $rules = append $rules (list (hasKey $settings $name) (printf "%s is in both settings and secretSettings" $name)) }}
{{- end }}
{{- range $name, $_ := $v.podLabels }}
{{- $taken := has (trimPrefix "app.kubernetes.io/" $name) (list "name" "instance" "part-of" "component") | and (hasPrefix "app.kubernetes.io/" $name) }}
{{- $rules = append $rules (list $taken (printf "podLabels.%s is the chart's to set" $name)) }}
{{- end }}
{{- range include "quorate.groups" . | fromJsonArray }}
{{- $rules = append $rules (list (gt (len .name) 52) (printf "%s is longer than the 52 characters that a StatefulSet's name may have: shorten the region, or on a first install set fullnameOverride" .name)) }}
{{- end }}
{{- $mistakes := list }}
{{- range $rules }}
{{- if first . }}{{ $mistakes = append $mistakes (last .) }}{{ end }}
{{- end }}
{{- if $mistakes }}{{ fail (print "\n- " (join "\n- " $mistakes)) }}{{ end }}
{{- end }}
