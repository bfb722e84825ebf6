apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: ttq-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: ttq-worker}
  minReplicas: 1
  maxReplicas: 16
  # The default ignores a change of up to 10 %, and so leaves a gang of 16 ranks waiting on 15 pods.
  # Before Kubernetes 1.35, remove this line and set averageValue to 960m: see docs/tasks/platforms.md.
  behavior: {scaleUp: {tolerance: "0"}}
  metrics:
    - type: External
      external:
        # The ranks of all queued and running trials. A count of trials would leave a lone gang too few workers.
        metric: {name: ttq_slots_wanted}
        # The slots of one pod.
        target: {type: AverageValue, averageValue: "1"}
