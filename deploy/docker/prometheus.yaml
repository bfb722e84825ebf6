global:
  scrape_interval: 5s
rule_files:
  - alerts.yaml
scrape_configs:
  - job_name: ttq-coordinator
    static_configs: [{targets: ["coordinator:7471"]}]
  - job_name: ttq-worker
    # Finds all of them after `--scale worker=N`.
    dns_sd_configs: [{names: [worker], type: A, port: 7472}]
