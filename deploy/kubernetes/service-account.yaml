# Generated from the chart by deploy/helm/generate. docs/reference/deployment.md says what to set.
# A node never calls Kubernetes. This is for a cloud's role, or a vault's.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: quorate
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/part-of: quorate
automountServiceAccountToken: false
