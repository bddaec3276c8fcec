apiVersion: v2
name: quorate
description: "A replicated token service: once a revocation returns, no node accepts that token"
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.27.0-0"
keywords: [oauth2, openid-connect, jwt, raft]
