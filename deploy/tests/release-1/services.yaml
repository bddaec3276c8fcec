# How nodes find each other, and how callers find a node that is ready.
apiVersion: v1
kind: Service
metadata:
  name: quorate-peers
  labels:
    app.kubernetes.io/name: quorate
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
apiVersion: v1
kind: Service
metadata:
  name: quorate
  labels:
    app.kubernetes.io/name: quorate
spec:
  selector:
    app.kubernetes.io/name: quorate
  ports:
    - name: http
      port: 7400
      targetPort: http
