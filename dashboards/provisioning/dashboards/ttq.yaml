apiVersion: 1
providers:
  - name: ttq
    folder: ttq
    type: file
    options:
      path: /var/lib/grafana/dashboards/ttq
