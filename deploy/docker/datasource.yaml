apiVersion: 1
datasources:
  - {name: Prometheus for ttq, type: prometheus, access: proxy, url: "http://prometheus:9090", jsonData: {timeInterval: 5s}}
