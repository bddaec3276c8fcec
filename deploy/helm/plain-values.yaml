# The values from which deploy/kubernetes/ is generated: what the manifests of 0.1.0 set up.
issuer: https://auth.example.com
clusterSecret: { existingSecret: quorate }
tls: { enabled: false }
admin: { enabled: false }
networkPolicy: { enabled: false }
