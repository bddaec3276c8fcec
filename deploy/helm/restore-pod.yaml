# Restores a backup onto the first voter's volume, while every StatefulSet of the cluster is scaled to 0.
# Set the image, the backup and the names. docs/reference/deployment.md has the steps.
apiVersion: v1
kind: Pod
metadata:
  name: quorate-restore
spec:
  restartPolicy: Never
  enableServiceLinks: false
  serviceAccountName: quorate
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    runAsGroup: 10001
    fsGroup: 10001
    seccompProfile:
      type: RuntimeDefault
  containers:
    - name: restore
      image: quorate:0.2.0
      args:
        # To keep the data that is on the volume, put `recover` in place of these two lines.
        - restore
        - --backup=s3://example-backups/quorate
        - --name=quorate-0
        - --peer-advertise=quorate-0.quorate-peers:7500
        - --data-dir=/var/lib/quorate/data
        - --secret-file=/etc/quorate/cluster.secret
        - --yes
      envFrom:
        - secretRef: { name: quorate-s3 }
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities:
          drop: [ALL]
      volumeMounts:
        - { name: data, mountPath: /var/lib/quorate }
        - { name: secret, mountPath: /etc/quorate, readOnly: true }
  volumes:
    - name: data
      persistentVolumeClaim: { claimName: data-quorate-0 }
    - name: secret
      secret: { secretName: quorate, defaultMode: 288 }
---
# `restore` needs an empty volume. Leave this out for `recover`.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data-quorate-0
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 10Gi }
