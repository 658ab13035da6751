# promtool test rules dashboards/alerts.test.yml
# A check with no samples expects silence.
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a route's first spike fires, although its counter first appears above zero
    interval: 1m
    input_series:
      - series: 'orphaned_tasks_detected_total{job="api", instance="a", route="/chat", kind="llm"}'
        values: _x60 40x20
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x80
    promql_expr_test:
      - eval_time: 60m
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}
      - eval_time: 60m30s
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing", severity="critical", job="api", route="/chat"}'
            value: 1
      - eval_time: 71m
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}
      - eval_time: 71m
        expr: ALERTS{alertname="PostcancelSteadyLeak", alertstate="firing"}

  - name: a spike fires in a service's first minutes
    interval: 15s
    input_series:
      - series: 'orphaned_tasks_detected_total{job="api", instance="a", route="/chat", kind="llm"}'
        values: _x22 0 0 40x20
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x44
    promql_expr_test:
      - eval_time: 6m
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}
      - eval_time: 6m30s
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing", severity="critical", job="api", route="/chat"}'
            value: 1

  - name: a leak that has been there since the first scrape is a warning, and never a spike
    interval: 15s
    input_series:
      - series: 'orphaned_tasks_detected_total{job="api", instance="a", route="/chat", kind="llm"}'
        values: 0 0 30+10x400
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x402
    promql_expr_test:
      - eval_time: 100m
        expr: count_over_time(ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}[100m])
      - eval_time: 11m
        expr: ALERTS{alertname="PostcancelSteadyLeak", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelSteadyLeak", alertstate="firing", severity="warning", job="api", route="/chat"}'
            value: 1

  - name: a small and uneven leak on the first day never pages, and its warning does not flap
    interval: 15s
    input_series:
      - series: 'orphaned_tasks_detected_total{job="api", instance="a", route="/chat", kind="llm"}'
        values: _x3 0 0 2+2x7 16x3 17+1x15 33+2x39 111x9 112+2x79
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x162
    promql_expr_test:
      - eval_time: 40m
        expr: count_over_time(ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}[40m])
      - eval_time: 40m
        expr: count(ALERTS_FOR_STATE{alertname="PostcancelSteadyLeak"} < 600)
        exp_samples:
          - labels: '{}'
            value: 1

  - name: a service that is scaled up leaks more, and that is no spike
    interval: 1m
    input_series:
      - series: 'orphaned_tasks_detected_total{job="api", instance="a", route="/chat", kind="llm"}'
        values: 0+10x90
      - series: 'orphaned_tasks_detected_total{job="api", instance="b", route="/chat", kind="llm"}'
        values: _x70 0+10x20
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x90
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="b"}'
        values: _x70 4200x20
    promql_expr_test:
      - eval_time: 90m
        expr: count_over_time(ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}[80m])

  - name: a spike above the route's own level fires, and that level does not
    interval: 1m
    input_series:
      - series: 'orphaned_tasks_detected_total{job="api", instance="a", route="/chat", kind="llm"}'
        values: 0+10x90 1100+200x10
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x101
    promql_expr_test:
      - eval_time: 20m
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}
      - eval_time: 90m
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}
      - eval_time: 91m
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}
      - eval_time: 91m30s
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing", severity="critical", job="api", route="/chat"}'
            value: 1

  - name: a quiet route stays under the floor
    interval: 1m
    input_series:
      - series: 'orphaned_tasks_detected_total{job="api", instance="a", route="/chat", kind="llm"}'
        values: _x60 19x20
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x80
    promql_expr_test:
      - eval_time: 62m
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}

  - name: an old counter that Prometheus sees for the first time is no spike
    interval: 1m
    input_series:
      - series: 'orphaned_tasks_detected_total{job="api", instance="a", route="/chat", kind="llm"}'
        values: _x60 5000x20
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: _x60 0x20
    promql_expr_test:
      - eval_time: 62m
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}
      - eval_time: 70m
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}

  - name: a restart is no spike
    interval: 1m
    input_series:
      - series: 'orphaned_tasks_detected_total{job="api", instance="a", route="/chat", kind="llm"}'
        values: 0+1x60 0+1x20
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x60 3660x20
    promql_expr_test:
      - eval_time: 63m
        expr: ALERTS{alertname="PostcancelOrphanSpike", alertstate="firing"}

  - name: the first orphan that never ends fires, and an old one does not
    interval: 1m
    input_series:
      - series: 'orphaned_tasks_expired_total{job="api", instance="a", route="/chat", kind="interval"}'
        values: _x8 0 0 1x60
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x70
    promql_expr_test:
      - eval_time: 10m30s
        expr: ALERTS{alertname="PostcancelOrphansNeverEnd", alertstate="firing"}
      - eval_time: 11m
        expr: ALERTS{alertname="PostcancelOrphansNeverEnd", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelOrphansNeverEnd", alertstate="firing", severity="warning", job="api", route="/chat"}'
            value: 1
      - eval_time: 50m
        expr: ALERTS{alertname="PostcancelOrphansNeverEnd", alertstate="firing"}

  - name: slow cancellation fires
    interval: 1m
    input_series:
      - series: 'cancellation_latency_ms_bucket{job="api", instance="a", route="/chat", le="50"}'
        values: 0+0x60
      - series: 'cancellation_latency_ms_bucket{job="api", instance="a", route="/chat", le="1000"}'
        values: 0+20x60
      - series: 'cancellation_latency_ms_bucket{job="api", instance="a", route="/chat", le="5000"}'
        values: 0+20x60
      - series: 'cancellation_latency_ms_bucket{job="api", instance="a", route="/chat", le="+Inf"}'
        values: 0+20x60
      - series: 'cancellation_latency_ms_count{job="api", instance="a", route="/chat"}'
        values: 0+20x60
    promql_expr_test:
      - eval_time: 15m30s
        expr: ALERTS{alertname="PostcancelSlowCancellation", alertstate="firing"}
      - eval_time: 16m
        expr: ALERTS{alertname="PostcancelSlowCancellation", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelSlowCancellation", alertstate="firing", severity="warning", job="api", route="/chat"}'
            value: 1

  - name: fast cancellation is quiet
    interval: 1m
    input_series:
      - series: 'cancellation_latency_ms_bucket{job="api", instance="a", route="/chat", le="50"}'
        values: 0+99x60
      - series: 'cancellation_latency_ms_bucket{job="api", instance="a", route="/chat", le="1000"}'
        values: 0+100x60
      - series: 'cancellation_latency_ms_bucket{job="api", instance="a", route="/chat", le="+Inf"}'
        values: 0+100x60
      - series: 'cancellation_latency_ms_count{job="api", instance="a", route="/chat"}'
        values: 0+100x60
    promql_expr_test:
      - eval_time: 40m
        expr: ALERTS{alertname="PostcancelSlowCancellation", alertstate="firing"}

  - name: a few slow tasks are quiet
    interval: 1m
    input_series:
      - series: 'cancellation_latency_ms_bucket{job="api", instance="a", route="/chat", le="50"}'
        values: 0+0x60
      - series: 'cancellation_latency_ms_bucket{job="api", instance="a", route="/chat", le="1000"}'
        values: 0+1x60
      - series: 'cancellation_latency_ms_bucket{job="api", instance="a", route="/chat", le="+Inf"}'
        values: 0+1x60
      - series: 'cancellation_latency_ms_count{job="api", instance="a", route="/chat"}'
        values: 0+1x60
    promql_expr_test:
      - eval_time: 40m
        expr: ALERTS{alertname="PostcancelSlowCancellation", alertstate="firing"}

  - name: high waste fires
    interval: 1m
    input_series:
      - series: 'post_cancel_task_seconds_total{job="api", instance="a", route="/chat", kind="llm", target="t"}'
        values: 0+1200x60
    promql_expr_test:
      - eval_time: 15m30s
        expr: ALERTS{alertname="PostcancelHighWaste", alertstate="firing"}
      - eval_time: 16m
        expr: ALERTS{alertname="PostcancelHighWaste", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelHighWaste", alertstate="firing", severity="warning", job="api", route="/chat"}'
            value: 1

  - name: low waste is quiet
    interval: 1m
    input_series:
      - series: 'post_cancel_task_seconds_total{job="api", instance="a", route="/chat", kind="llm", target="t"}'
        values: 0+50x60
    promql_expr_test:
      - eval_time: 40m
        expr: ALERTS{alertname="PostcancelHighWaste", alertstate="firing"}

  - name: high spend fires
    interval: 1m
    input_series:
      - series: 'post_cancel_cost_usd_total{job="api", instance="a", route="/chat", model="m"}'
        values: _x60 6x30
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x90
    promql_expr_test:
      - eval_time: 74m30s
        expr: ALERTS{alertname="PostcancelHighSpend", alertstate="firing"}
      - eval_time: 75m
        expr: ALERTS{alertname="PostcancelHighSpend", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelHighSpend", alertstate="firing", severity="warning", job="api", route="/chat"}'
            value: 1

  - name: low spend is quiet, however it adds up
    interval: 1m
    input_series:
      - series: 'post_cancel_cost_usd_total{job="api", instance="a", route="/chat", model="m"}'
        values: 0+0.05x240
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x240
    promql_expr_test:
      - eval_time: 239m
        expr: ALERTS{alertname="PostcancelHighSpend", alertstate="firing"}

  - name: an agent that goes down fires, and another target does not
    interval: 1m
    input_series:
      - series: 'up{job="api", instance="a"}'
        values: 1x9 0x20
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x9 stale
      - series: 'up{job="node", instance="b"}'
        values: 0x30
    promql_expr_test:
      - eval_time: 14m30s
        expr: ALERTS{alertname="PostcancelAgentDown", alertstate="firing"}
      - eval_time: 15m
        expr: ALERTS{alertname="PostcancelAgentDown", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelAgentDown", alertstate="firing", severity="warning", job="api", instance="a"}'
            value: 1

  - name: an agent that was never up fires under the job name postcancel
    interval: 1m
    input_series:
      - series: 'up{job="postcancel", instance="a"}'
        values: 0x10
      - series: 'up{job="postcancel", instance="b"}'
        values: 1x10
    promql_expr_test:
      - eval_time: 4m30s
        expr: ALERTS{alertname="PostcancelAgentDown", alertstate="firing"}
      - eval_time: 5m
        expr: ALERTS{alertname="PostcancelAgentDown", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelAgentDown", alertstate="firing", severity="warning", job="postcancel", instance="a"}'
            value: 1

  - name: dropped requests fire, and dropped labels do not
    interval: 1m
    input_series:
      - series: 'post_cancel_dropped_total{job="api", instance="a", source="requests"}'
        values: 0x19 7x30
      - series: 'post_cancel_dropped_total{job="api", instance="a", source="labels"}'
        values: 0+100x50
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x50
    promql_expr_test:
      - eval_time: 24m30s
        expr: ALERTS{alertname="PostcancelAgentDroppingData", alertstate="firing"}
      - eval_time: 25m
        expr: ALERTS{alertname="PostcancelAgentDroppingData", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelAgentDroppingData", alertstate="firing", severity="warning", source="requests", job="api", instance="a"}'
            value: 1

  - name: the first fault fires, and then goes quiet
    interval: 1m
    input_series:
      - series: 'post_cancel_agent_errors_total{job="api", instance="a", source="pg"}'
        values: _x20 1x30
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x50
    promql_expr_test:
      - eval_time: 24m30s
        expr: ALERTS{alertname="PostcancelAgentErrors", alertstate="firing"}
      - eval_time: 25m
        expr: ALERTS{alertname="PostcancelAgentErrors", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelAgentErrors", alertstate="firing", severity="warning", source="pg", job="api", instance="a"}'
            value: 1
      - eval_time: 45m
        expr: ALERTS{alertname="PostcancelAgentErrors", alertstate="firing"}

  - name: a spike names its worst line, and links to its route and its runbook
    interval: 1m
    external_labels: { runbook_base_url: 'https://wiki.example.com/postcancel' }
    input_series:
      - series: 'orphaned_tasks_detected_total{job="api", instance="a", route="/chat/:id", kind="llm"}'
        values: _x5 40x5
      - series: 'post_cancel_finding_seconds_total{job="api", instance="a", route="/chat/:id", site="chat.js:14:3", cause="no-signal"}'
        values: _x5 90x5
      - series: 'post_cancel_finding_seconds_total{job="api", instance="a", route="/chat/:id", site="tool.js:2:1", cause="write"}'
        values: _x5 9x5
      - series: 'post_cancel_agent_start_time_seconds{job="api", instance="a"}'
        values: 0x10
    alert_rule_test:
      - eval_time: 6m
        alertname: PostcancelOrphanSpike
        exp_alerts:
          - exp_labels: { severity: critical, job: api, route: '/chat/:id' }
            exp_annotations:
              summary: 'Orphaned tasks have spiked on /chat/:id in api. The line with the most waste is chat.js:14:3.'
              runbook: docs/runbooks.md#postcancelorphanspike
              runbook_url: https://wiki.example.com/postcancel/runbooks.md#postcancelorphanspike
              dashboard: http://localhost:3030/d/postcancel-route?var-job=api&var-route=%2Fchat%2F%3Aid

  - name: held things that keep growing fire, and a burst that levels off does not
    interval: 1m
    input_series:
      - series: 'post_cancel_held{job="api", instance="a", route="/chat", kind="listener"}'
        values: 0+1x60
      - series: 'post_cancel_held{job="api", instance="a", route="/files", kind="stream"}'
        values: _x15 200x45
    promql_expr_test:
      - eval_time: 39m
        expr: ALERTS{alertname="PostcancelHeldGrowing", alertstate="firing"}
      - eval_time: 50m
        expr: ALERTS{alertname="PostcancelHeldGrowing", alertstate="firing"}
        exp_samples:
          - labels: 'ALERTS{alertname="PostcancelHeldGrowing", alertstate="firing", severity="warning", job="api", route="/chat", kind="listener"}'
            value: 1
