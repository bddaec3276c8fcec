{{- include "quorate.check" . }}
{{- $scheme := .Values.tls.enabled | ternary "HTTPS" "HTTP" }}
{{- $files := include "quorate.files" . | fromJsonArray }}
{{- range $group := include "quorate.groups" . | fromJsonArray }}
{{- $claim := eq .role "voter" | ternary $.Values.backup.folder.existingClaim "" }}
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
      # Service links would add QUORATE_* variables, which is where a node reads its settings.
      enableServiceLinks: false
      serviceAccountName: {{ include "quorate.serviceAccount" $ }}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: {{ add $.Values.shutdownDelaySeconds 35 }}
      securityContext:
        {{- toYaml $.Values.podSecurityContext | nindent 8 }}
      {{- $selector := .nodeSelector }}
      {{- if and .region (not $selector) }}
      {{- $selector = dict "topology.kubernetes.io/region" .region }}
      {{- end }}
      {{- range $field, $value := dict "nodeSelector" $selector "tolerations" .tolerations "affinity" .affinity
        "imagePullSecrets" $.Values.image.pullSecrets "priorityClassName" $.Values.priorityClassName
        "initContainers" $.Values.initContainers }}
      {{- if $value }}
      {{- toYaml (dict $field $value) | nindent 6 }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        {{- range $key, $spread := dict "kubernetes.io/hostname" $.Values.spread.machines "topology.kubernetes.io/zone" $.Values.spread.zones }}
        - topologyKey: {{ $key }}
          maxSkew: 1
          whenUnsatisfiable: {{ eq $spread "required" | ternary "DoNotSchedule" "ScheduleAnyway" }}
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: {{ $group.name }}
        {{- end }}
      containers:
        - name: quorate
          {{- with $.Values.image }}
          image: {{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
          imagePullPolicy: {{ .pullPolicy }}
          {{- end }}
          env:
            {{- include "quorate.env" (list $ .) | nindent 12 }}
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
          # The image has no shell to look with, so `kubectl describe` shows why a node stopped.
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            {{- toYaml $.Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /var/lib/quorate }
            - { name: run, mountPath: /run/quorate }
            {{- if $files }}
            - { name: secrets, mountPath: /etc/quorate, readOnly: true }
            {{- end }}
            {{- if $claim }}
            - { name: backups, mountPath: /var/backups/quorate }
            {{- end }}
            {{- with $.Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - name: run
          emptyDir: { medium: Memory, sizeLimit: 1Mi }
        {{- if $files }}
        - name: secrets
          projected:
            # 0440
            defaultMode: 288
            sources:
              {{- range $files }}
              - secret: { name: {{ quote .secret }}, items: [{ key: {{ quote .key }}, path: {{ .path }} }] }
              {{- end }}
        {{- end }}
        {{- if $claim }}
        - name: backups
          persistentVolumeClaim: { claimName: {{ quote $claim }} }
        {{- end }}
        {{- with $.Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $.Values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: { storage: {{ $.Values.storage.size }} }
{{- end }}
