{{- include "quorate.check" . }}
{{- $scheme := .Values.tls.enabled | ternary "HTTPS" "HTTP" }}
{{- range $group := include "quorate.groups" . | fromJsonArray }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ .name }}
  labels:
    {{- include "quorate.labels" (list $ .name) | nindent 4 }}
spec:
  serviceName: {{ .name }}-peers
  replicas: {{ .replicas }}
  # No pod is ready alone, so starting them in order would wait for ever.
  podManagementPolicy: Parallel
  minReadySeconds: {{ $.Values.minReadySeconds }}
  selector:
    matchLabels:
      app.kubernetes.io/name: {{ .name }}
  template:
    metadata:
      labels:
        {{- include "quorate.labels" (list $ .name) | nindent 8 }}
        app.kubernetes.io/component: {{ .role }}
        {{- with $.Values.podLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- with $.Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "quorate.pod" (list $ .) | nindent 6 }}
      terminationGracePeriodSeconds: {{ add $.Values.shutdownDelaySeconds 35 }}
      topologySpreadConstraints:
        {{- range $key, $spread := dict "kubernetes.io/hostname" $.Values.spread.machines "topology.kubernetes.io/zone" $.Values.spread.zones }}
        - topologyKey: {{ $key }}
          maxSkew: 1
          whenUnsatisfiable: {{ eq $spread "required" | ternary "DoNotSchedule" "ScheduleAnyway" }}
          {{- /* Fewer than three would let one of them hold a majority. Up to three voters may share the only machine. */}}
          {{- if and (eq $spread "required") (eq $group.role "voter") (or (hasSuffix "zone" $key) (gt (int $group.replicas) 3)) }}
          minDomains: {{ min $group.replicas 3 }}
          nodeTaintsPolicy: Honor
          {{- end }}
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: {{ $group.name }}
        {{- end }}
      containers:
        - name: quorate
          {{- include "quorate.container" (list $ .) | nindent 10 }}
          ports:
            - name: http
              containerPort: 7400
            {{- if $.Values.admin.enabled }}
            - name: admin
              containerPort: 7401
            {{- end }}
            - name: peer
              containerPort: 7500
          # A node answers only once it has read its snapshot and log. This allows ten minutes.
          startupProbe:
            httpGet: { path: /livez, port: http, scheme: {{ $scheme }} }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          # Not /readyz: restarting every pod does not bring a lost quorum back.
          livenessProbe:
            httpGet: { path: /livez, port: http, scheme: {{ $scheme }} }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # Three failures outlast an election.
          readinessProbe:
            httpGet: { path: /readyz, port: http, scheme: {{ $scheme }} }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
      volumes:
        {{- include "quorate.volumes" (list $ .) | nindent 8 }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        {{- include "quorate.claim" $ | nindent 8 }}
{{- end }}
