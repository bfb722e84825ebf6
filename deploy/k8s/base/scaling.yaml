apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: ttq-worker
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: ttq-worker}
  minReplicas: 1
  maxReplicas: 16
  metrics:
    - type: External
      external:
        # The ranks of all queued and running trials. A count of trials would leave a lone gang too few workers.
        metric: {name: ttq_slots_wanted}
        # The slots of one pod.
        target: {type: AverageValue, averageValue: "1"}
