global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - dashboards/alerts.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

scrape_configs:
  - job_name: postcancel
    static_configs:
      # For a service on this machine, add host.docker.internal:19464.
      - targets: [demo:19464]
