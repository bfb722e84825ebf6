apiVersion: v1
kind: Service
metadata:
  name: ttq-coordinator
spec:
  selector: {app.kubernetes.io/name: ttq-coordinator}
  ports: [{name: grpc, port: 7470, targetPort: grpc}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ttq-coordinator
spec:
  serviceName: ttq-coordinator
  # There is one for each state. Training goes on while it restarts.
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: ttq-coordinator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ttq-coordinator}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "7471"}
    spec:
      containers:
        - name: coordinator
          image: ttq-coordinator
          args:
            - coordinator
            - --state=/var/lib/ttq
            - --listen=0.0.0.0:7470
            - --credentials=/etc/ttq
            - --metrics=0.0.0.0:7471
            # For the metrics, which the network policy guards. gRPC still needs TLS and a token.
            - --insecure
          ports:
            - {name: grpc, containerPort: 7470}
            - {name: metrics, containerPort: 7471}
          # Only the newest Kubernetes can probe gRPC through TLS.
          startupProbe: {tcpSocket: {port: grpc}, periodSeconds: 2, failureThreshold: 300}
          readinessProbe: {tcpSocket: {port: grpc}}
          livenessProbe: {httpGet: {path: /metrics, port: metrics}, periodSeconds: 30, timeoutSeconds: 20}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: state, mountPath: /var/lib/ttq}
            - {name: credentials, mountPath: /etc/ttq, readOnly: true}
      volumes:
        - name: credentials
          secret: {secretName: ttq-coordinator, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
