route:
  receiver: operators
  group_by: [alertname, job]
  group_wait: 10s
  group_interval: 1m
receivers:
  # With no way of sending, alerts show only in Alertmanager's own page. To be paged, add one:
  #   webhook_configs:
  #     - url: http://host.docker.internal:8080/alerts
  - name: operators
