{{/* What values.schema.json cannot say, or not clearly. Every mistake is reported at once. */}}
{{- define "quorate.check" -}}
{{- $v := .Values }}
{{- $s3 := $v.backup.s3 }}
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
  (list (and $v.learners (not $v.settings.timing))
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
}}
{{- $own := include "quorate.ownSettings" . | fromYaml }}
{{- range $section := list "settings" "secretSettings" }}
{{- range $name, $_ := get $v $section }}
{{- $rules = append $rules (list (hasKey $own $name) (printf "%s.%s is the chart's to set: see %s" $section $name (get $own $name))) }}
{{- end }}
{{- end }}
{{- range $name, $_ := $v.secretSettings }}
{{- $rules = append $rules (list (hasKey $v.settings $name) (printf "%s is in both settings and secretSettings" $name)) }}
{{- end }}
{{- range $name, $_ := $v.podLabels }}
{{- $taken := has (trimPrefix "app.kubernetes.io/" $name) (list "name" "instance" "part-of" "component") | and (hasPrefix "app.kubernetes.io/" $name) }}
{{- $rules = append $rules (list $taken (printf "podLabels.%s is the chart's to set" $name)) }}
{{- end }}
{{- range include "quorate.groups" . | fromJsonArray }}
{{- $rules = append $rules (list (gt (len .name) 52) (printf "%s is longer than the 52 characters that a StatefulSet's name may have: set fullnameOverride" .name)) }}
{{- end }}
{{- $mistakes := list }}
{{- range $rules }}
{{- if first . }}{{ $mistakes = append $mistakes (last .) }}{{ end }}
{{- end }}
{{- if $mistakes }}{{ fail (print "\n- " (join "\n- " $mistakes)) }}{{ end }}
{{- end }}
