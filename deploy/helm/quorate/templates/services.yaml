{{- range include "quorate.groups" . | fromJsonArray }}
---
# How nodes find each other.
apiVersion: v1
kind: Service
metadata:
  name: {{ .name }}-peers
  labels:
    {{- include "quorate.labels" (list $ .name) | nindent 4 }}
spec:
  clusterIP: None
  # A node is not ready until it has a quorum, which it cannot get unless its peers' names resolve.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: {{ .name }}
  ports:
    - name: peer
      port: 7500
      targetPort: peer
---
# How callers find a node that is ready.
apiVersion: v1
kind: Service
metadata:
  name: {{ .name }}
  labels:
    {{- include "quorate.labels" (list $ .name) | nindent 4 }}
  {{- with $.Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $.Values.service.type }}
  {{- if ne $.Values.service.type "ClusterIP" }}
  externalTrafficPolicy: {{ $.Values.service.externalTrafficPolicy }}
  {{- end }}
  {{- with $.Values.service.loadBalancerSourceRanges }}
  loadBalancerSourceRanges: {{ toJson . }}
  {{- end }}
  selector:
    app.kubernetes.io/name: {{ .name }}
  ports:
    - name: http
      {{- if $.Values.tls.enabled }}
      appProtocol: https
      {{- end }}
      port: {{ $.Values.service.port }}
      targetPort: http
{{- if $.Values.admin.enabled }}
---
# How operators find one.
apiVersion: v1
kind: Service
metadata:
  name: {{ .name }}-admin
  labels:
    {{- include "quorate.labels" (list $ .name) | nindent 4 }}
spec:
  selector:
    app.kubernetes.io/name: {{ .name }}
  ports:
    - name: admin
      {{- if $.Values.tls.enabled }}
      appProtocol: https
      {{- end }}
      port: 7401
      targetPort: admin
{{- end }}
{{- end }}
