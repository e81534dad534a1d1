# For docker-compose.yml. With `mfactor up`, one job with the target 127.0.0.1:8000 replaces these three.
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: mfactor-ingest
    static_configs:
      - targets: ["ingest:8000"]
  - job_name: mfactor-fit
    # The name has an address for each replica.
    dns_sd_configs:
      - { names: [fit], type: A, port: 8000 }
  - job_name: mfactor-deliver
    static_configs:
      - targets: ["deliver:8000"]
