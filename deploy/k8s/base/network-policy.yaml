apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ttq-coordinator
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: ttq-coordinator}
  policyTypes: [Ingress]
  ingress:
    # From anywhere, since it takes a token.
    - ports: [{port: grpc}]
    - from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}}]
      ports: [{port: metrics}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ttq-worker
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: ttq-worker}
  policyTypes: [Ingress]
  ingress:
    # Ranks listen on any free port, and authenticate nobody.
    - from: [{podSelector: {matchLabels: {app.kubernetes.io/name: ttq-worker}}}]
    - from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}}]
      ports: [{port: metrics}]
