global:
  scrape_interval: 5s
rule_files:
  - alerts.yaml
scrape_configs:
  - job_name: ttq-coordinator
    static_configs:
      - targets: ["127.0.0.1:7471"]
  - job_name: ttq-worker
    static_configs:
      - targets: ["127.0.0.1:7472"]
