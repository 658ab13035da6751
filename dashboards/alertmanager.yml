route:
  receiver: operators
  group_by: [alertname, job]
  # Long enough for an alert that inhibits this one to arrive.
  group_wait: 30s
  group_interval: 1m
receivers:
  # With no way of sending, alerts show only in Alertmanager's own page. To be paged, add one:
  #   webhook_configs:
  #     - url: http://host.docker.internal:8080/alerts
  - name: operators
# One leak raises several alerts on its route. Each silences those that come after it.
inhibit_rules:
  - source_matchers: ['alertname="PostcancelOrphanSpike"']
    target_matchers:
      [
        'alertname=~"Postcancel(WasteRegression|OrphansNeverEnd|SteadyLeak|HighSpend|HighWaste|SlowCancellation|HeldGrowing)"',
      ]
    equal: [job, route]
  - source_matchers: ['alertname=~"Postcancel(WasteRegression|OrphansNeverEnd)"']
    target_matchers: ['alertname=~"Postcancel(SteadyLeak|HighSpend|HighWaste|SlowCancellation|HeldGrowing)"']
    equal: [job, route]
  - source_matchers: ['alertname="PostcancelSteadyLeak"']
    target_matchers: ['alertname=~"Postcancel(HighSpend|HighWaste|SlowCancellation|HeldGrowing)"']
    equal: [job, route]
  - source_matchers: ['alertname="PostcancelHighWaste"']
    target_matchers: ['alertname=~"Postcancel(HighSpend|SlowCancellation|HeldGrowing)"']
    equal: [job, route]
  - source_matchers: ['alertname="PostcancelHighSpend"']
    target_matchers: ['alertname="PostcancelSlowCancellation"']
    equal: [job, route]
