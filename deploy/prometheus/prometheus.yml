global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

# One job for each keeper, with a name that starts with "keeper". A leader and its standbys share a job.
scrape_configs:
  - job_name: keeper
    static_configs:
      - targets: ["keeper:9464"]
