# Generated from the chart by deploy/helm/generate. docs/reference/deployment.md says what to set.
# Draining machines takes so few nodes down at a time that the rest can serve.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: quorate
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/part-of: quorate
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: quorate
