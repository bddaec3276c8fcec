# Generated from the chart by deploy/helm/generate. docs/reference/deployment.md says what to set.
# How nodes find each other.
apiVersion: v1
kind: Service
metadata:
  name: quorate-peers
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/part-of: quorate
spec:
  clusterIP: None
  # A node is not ready until it has a quorum, which it cannot get unless its peers' names resolve.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: quorate
  ports:
    - name: peer
      port: 7500
      targetPort: peer
---
# How callers find a node that is ready.
apiVersion: v1
kind: Service
metadata:
  name: quorate
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/part-of: quorate
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: quorate
  ports:
    - name: http
      port: 7400
      targetPort: http
