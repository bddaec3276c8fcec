# Three nodes. Set the image and the issuer, and create the Secret `quorate` first: see docs/reference/deployment.md.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: quorate
  labels:
    app.kubernetes.io/name: quorate
spec:
  serviceName: quorate-peers
  replicas: 3
  # No pod is ready alone, so starting them in order would wait for ever.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: quorate
  template:
    metadata:
      labels:
        app.kubernetes.io/name: quorate
    spec:
      # Service links would add QUORATE_* variables, which is where a node reads its settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: quorate
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: quorate
      containers:
        - name: quorate
          image: quorate:0.1.0
          env:
            - name: QUORATE_ISSUER
              value: https://auth.example.com
            - name: QUORATE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: QUORATE_PEERS
              value: "quorate-0=quorate-0.quorate-peers:7500,\
                quorate-1=quorate-1.quorate-peers:7500,\
                quorate-2=quorate-2.quorate-peers:7500"
            - name: QUORATE_SECRET_FILE
              value: /etc/quorate/cluster.secret
            # Time for every proxy to drop this pod before it stops taking requests.
            - name: QUORATE_SHUTDOWN_DELAY
              value: 10s
          ports:
            - name: http
              containerPort: 7400
            - name: peer
              containerPort: 7500
          # A node answers only once it has read its snapshot and log. This allows ten minutes.
          startupProbe:
            httpGet: { path: /livez, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          # Not /readyz: restarting every pod does not bring a lost quorum back.
          livenessProbe:
            httpGet: { path: /livez, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # Three failures outlast an election.
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          # No CPU limit: a throttled leader misses heartbeats.
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /var/lib/quorate }
            - { name: secret, mountPath: /etc/quorate, readOnly: true }
            - { name: run, mountPath: /run/quorate }
      volumes:
        - name: secret
          secret:
            secretName: quorate
            defaultMode: 0440
        - name: run
          emptyDir: { medium: Memory, sizeLimit: 1Mi }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
