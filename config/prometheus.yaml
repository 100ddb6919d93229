# Prometheus, as compose.yaml runs it.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yaml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: densewatch
    static_configs:
      - targets: ["worker:9108", "forwarder:9108"]
        labels:
          namespace: compose
