# Generated from the chart by deploy/helm/generate. docs/reference/deployment.md says what to set.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: quorate
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/part-of: quorate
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
        app.kubernetes.io/instance: "quorate"
        app.kubernetes.io/part-of: quorate
        app.kubernetes.io/component: voter
    spec:
      # Service links would add QUORATE_* variables, which is where a node reads its settings.
      enableServiceLinks: false
      serviceAccountName: quorate
      automountServiceAccountToken: false
      securityContext:
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        runAsGroup: 10001
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile:
          type: RuntimeDefault
      terminationGracePeriodSeconds: 45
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
          image: quorate:0.2.0
          imagePullPolicy: IfNotPresent
          env:
            - name: QUORATE_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: QUORATE_ISSUER
              value: "https://auth.example.com"
            - name: QUORATE_PEERS
              value: "quorate-0=quorate-0.quorate-peers:7500,quorate-1=quorate-1.quorate-peers:7500,quorate-2=quorate-2.quorate-peers:7500"
            - name: QUORATE_SECRET_FILE
              value: "/etc/quorate/cluster.secret"
            - name: QUORATE_SHUTDOWN_DELAY
              value: "10s"
            - name: QUORATE_BOOTSTRAP_PASSWORD
              valueFrom:
                secretKeyRef: { name: "quorate", key: "admin-password", optional: true }
          # The image has no shell to look with, so `kubectl describe` shows why a node stopped.
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            limits:
              memory: 1Gi
            requests:
              cpu: 500m
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /var/lib/quorate }
            - { name: run, mountPath: /run/quorate }
            - { name: secrets, mountPath: /etc/quorate, readOnly: true }
          ports:
            - name: http
              containerPort: 7400
            - name: peer
              containerPort: 7500
          # A node answers only once it has read its snapshot and log. This allows ten minutes.
          startupProbe:
            httpGet: { path: /livez, port: http, scheme: HTTP }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          # Not /readyz: restarting every pod does not bring a lost quorum back.
          livenessProbe:
            httpGet: { path: /livez, port: http, scheme: HTTP }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # Three failures outlast an election.
          readinessProbe:
            httpGet: { path: /readyz, port: http, scheme: HTTP }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
      volumes:
        - name: run
          emptyDir: { medium: Memory, sizeLimit: 1Mi }
        - name: secrets
          projected:
            # 0440
            defaultMode: 288
            sources:
              - secret: { name: "quorate", items: [{ key: "cluster.secret", path: cluster.secret }] }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
