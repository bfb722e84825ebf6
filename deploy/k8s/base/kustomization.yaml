apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - coordinator.yaml
  - worker.yaml
  - network-policy.yaml
  - scaling.yaml
patches:
  - path: hardening.yaml
    target: {kind: StatefulSet|Deployment}
