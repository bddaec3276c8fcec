# docs/reference/deployment.md has examples. Three things must be set: `issuer`, `clusterSecret` and `tls`.

# The public URL that is the `iss` of every token.
issuer: ""

image:
  repository: quorate
  # The chart's appVersion, if empty.
  tag: ""
  # Such as sha256:..., in place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# What the objects are called: the release's name, with -quorate added unless it has that word.
# It cannot change after the first install.
fullnameOverride: ""

# The chart never makes the cluster secret: a release that is deleted would take the key of every backup with it.
clusterSecret:
  existingSecret: ""
  key: cluster.secret
  # The key of the old secret in the same Secret, while it is being changed.
  previousKey: ""
  # In place of existingSecret: a program that prints it. Bring that with extraVolumes and initContainers.
  command: ""

# The first password of the operator `admin`. Without existingSecret, it is this key of the cluster secret's Secret.
# If there is no such key either, a password is generated.
bootstrapPassword:
  existingSecret: ""
  key: admin-password

tls:
  # Turn this off only behind a proxy that ends TLS, and name that in settings.trusted-proxy.
  enabled: true
  # With tls.crt and tls.key, as cert-manager writes it. A renewal needs no restart.
  existingSecret: ""
  # The authority of clients that authenticate by a certificate.
  clientCa:
    existingSecret: ""
    key: ca.crt
    # The key of its revocation list, if there is one.
    crlKey: ""

# The admin routes and /metrics, on port 7401 and a Service of their own. If off, they are on the public port.
admin:
  enabled: true

# The public Service. A learner region has one too, with the same settings.
service:
  type: ClusterIP
  port: 7400
  annotations: {}
  # For a NodePort or a LoadBalancer. Local keeps each caller's address, by which sign-ins are limited and audited.
  externalTrafficPolicy: Local
  loadBalancerSourceRanges: []

voters:
  # Three or five. 0 makes a release of learners alone, which needs `join`.
  # Before lowering it, or rolling back to fewer, take each voter out with `quorate cluster remove`.
  replicas: 3
  # Also picks machines by topology.kubernetes.io/region. Set that label in nodeSelector if it differs, or to "" if
  # your machines lack it.
  region: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}

# Nodes that validate in a far region and never vote. Each key is a region, which picks machines as above.
#   ap-south: { replicas: 1, nodeSelector: {}, tolerations: [], affinity: {} }
learners: {}

# For a release of learners alone: HOST:PORT of the voters' peer Service.
join: ""
# What follows POD.SERVICE in a node's address, such as auth.svc.cluster.local. It is needed only if members are in
# several namespaces or Kubernetes clusters.
peerDomain: ""

# Whether the nodes of a region are `required` to be spread evenly, or that is only `preferred`.
spread:
  machines: required
  # With `required`, no pod is put on a machine that lacks the label topology.kubernetes.io/zone, and voters wait
  # for three zones.
  zones: preferred

disruptionBudget:
  enabled: true
  maxUnavailable: 1

# Set s3.bucket or folder.existingClaim for the cluster to back itself up.
backup:
  interval: 24h
  # In UTC.
  at: "00:00"
  keep: 14
  s3:
    bucket: ""
    prefix: ""
    region: ""
    # For a store other than Amazon's.
    endpoint: ""
    # With the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Leave it out if serviceAccount gives pods a role.
    existingSecret: ""
    # Use the role of the machine.
    instanceRole: false
    # The authority of the endpoint, if it is your own.
    ca:
      existingSecret: ""
      key: ca.crt
  folder:
    # Every voter mounts it, so it must be ReadWriteMany.
    existingClaim: ""

# For `helm template --show-only templates/restore.yaml`, which writes a pod that restores. Never keep it in a release.
restore:
  # rehearse, restore or recover.
  mode: ""
  # One backup, or another place. The newest that the release has stored, if empty.
  backup: ""
  # The number of the pod whose volume is used: to recover, the survivor's.
  voter: 0
  # Such as --of-cluster=ID or --keep-sessions.
  args: []

monitoring:
  # Prometheus's name for this cluster. Give each cluster its own, and the releases of one cluster the same.
  job: quorate
  # Labels by which your Prometheus picks PodMonitors and PrometheusRules.
  labels: {}
  podMonitor:
    enabled: false
    interval: 30s
    # The network policy lets this namespace reach /metrics.
    prometheusNamespace: monitoring
    # As in a PodMonitor. serverName is the issuer's host, unless it is set here.
    tlsConfig: {}
  rules:
    enabled: false
  # A ConfigMap for Grafana's sidecar.
  dashboard:
    enabled: false
    labels:
      grafana_dashboard: "1"

# Anyone may reach the public port, and the release's own nodes the peer port. The lists are a NetworkPolicy's `from`.
networkPolicy:
  enabled: true
  # It takes admin.enabled to keep others from the admin routes.
  adminFrom:
    - podSelector: {}
  # Members in other releases.
  peersFrom: []

# Any other setting in docs/reference/configuration.md, by its name there: { access-token-ttl: 5m }
settings: {}
# The same, from Secrets: { smtp-url: { name: mail, key: url } }
secretSettings: {}

# Time for every proxy to drop a pod before it stops taking requests.
shutdownDelaySeconds: 10
# How long a restarted pod must be ready before the next one is stopped.
minReadySeconds: 10

# All state is in memory, so raise the request and the limit as sessions grow.
# Set no CPU limit: a throttled leader misses heartbeats.
resources:
  requests: { cpu: 500m, memory: 1Gi }
  limits: { memory: 1Gi }

# Kubernetes does not let these change after the first install.
storage:
  size: 10Gi
  className: ""

serviceAccount:
  create: true
  # The release's full name if the account is created, and otherwise `default`.
  name: ""
  annotations: {}

# Where the platform picks user ids, as OpenShift does, set runAsUser, runAsGroup and fsGroup to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault

podAnnotations: {}
podLabels: {}
priorityClassName: ""
initContainers: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
