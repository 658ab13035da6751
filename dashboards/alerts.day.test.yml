# promtool test rules dashboards/alerts.day.test.yml
# Apart from the other cases, because a day takes too long at their interval.
rule_files: [alerts.yml]
evaluation_interval: 5m

tests:
  - name: more work for each cancel than a day before fires, and more cancels alone do not
    interval: 5m
    input_series:
      - series: 'post_cancel_work_ms_count{job="api", instance="a", route="/chat"}'
        values: 0+10x320
      - series: 'post_cancel_work_ms_sum{job="api", instance="a", route="/chat"}'
        values: 0+100x300 40000+10000x19
      - series: 'post_cancel_work_ms_count{job="api", instance="a", route="/busy"}'
        values: 0+10x300 3100+100x19
      - series: 'post_cancel_work_ms_sum{job="api", instance="a", route="/busy"}'
        values: 0+10000x300 3100000+100000x19
    promql_expr_test:
      - eval_time: 25h
        expr: ALERTS{alertname="PostcancelWasteRegression", alertstate="firing"}
      - eval_time: 26h
        expr: ALERTS{alertname="PostcancelWasteRegression", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelWasteRegression", alertstate="firing", severity="warning", job="api", route="/chat"}'
            value: 1
