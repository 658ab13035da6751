# Written by `npm run dashboards` from dashboards/src/alerts.ts.
groups:
  - name: postcancel
    rules:
      - record: job_route:orphaned_tasks_detected:increase5m
        expr: |-
          sum by (job, route) ((
            orphaned_tasks_detected_total unless orphaned_tasks_detected_total offset 5m
            unless on (job, instance) (time() - post_cancel_agent_start_time_seconds > 300 unless post_cancel_agent_start_time_seconds offset 5m)
          ) or increase(orphaned_tasks_detected_total[5m]))
      - alert: PostcancelOrphanSpike
        expr: |-
          job_route:orphaned_tasks_detected:increase5m >= 20
          unless job_route:orphaned_tasks_detected:increase5m <= 3 * avg_over_time(job_route:orphaned_tasks_detected:increase5m[1h] offset 5m)
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: Orphaned tasks have spiked on {{ $labels.route }} in {{ $labels.job }}.
          runbook: docs/runbooks.md#postcancelorphanspike
      - alert: PostcancelOrphansNeverEnd
        expr: |-
          sum by (job, route) ((
            orphaned_tasks_expired_total unless orphaned_tasks_expired_total offset 30m
            unless on (job, instance) (time() - post_cancel_agent_start_time_seconds > 1800 unless post_cancel_agent_start_time_seconds offset 30m)
          ) or increase(orphaned_tasks_expired_total[30m])) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Orphans on {{ $labels.route }} in {{ $labels.job }} were still at work at the watch limit.
          runbook: docs/runbooks.md#postcancelorphansneverend
      - alert: PostcancelSlowCancellation
        expr: |-
          histogram_quantile(0.95, sum by (job, route, le) (rate(cancellation_latency_ms_bucket[10m]))) > 50
          and sum by (job, route) (increase(cancellation_latency_ms_count[10m])) >= 20
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Tasks on {{ $labels.route }} in {{ $labels.job }} take over 50 ms to stop.
          runbook: docs/runbooks.md#postcancelslowcancellation
      - alert: PostcancelHighWaste
        expr: sum by (job, route) (rate(post_cancel_task_seconds_total[10m])) > 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: On average, more than one task on {{ $labels.route }} in {{ $labels.job }} is working for nobody.
          runbook: docs/runbooks.md#postcancelhighwaste
      - alert: PostcancelHighSpend
        expr: |-
          sum by (job) ((
            post_cancel_cost_usd_total unless post_cancel_cost_usd_total offset 60m
            unless on (job, instance) (time() - post_cancel_agent_start_time_seconds > 3600 unless post_cancel_agent_start_time_seconds offset 60m)
          ) or increase(post_cancel_cost_usd_total[60m])) > 5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: In the last hour, {{ $labels.job }} spent an estimated $5 or more on tokens for nobody.
          runbook: docs/runbooks.md#postcancelhighspend
      - alert: PostcancelAgentDown
        expr: |-
          up{job="postcancel"} == 0
          or (up == 0 and on (job, instance) last_over_time(post_cancel_agent_start_time_seconds[1d]))
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The postcancel agent at {{ $labels.instance }} cannot be scraped.
          runbook: docs/runbooks.md#postcancelagentdown
      - alert: PostcancelAgentDroppingData
        expr: |-
          sum by (job, instance, source) ((
            post_cancel_dropped_total{source!~"labels|log|checks"} unless post_cancel_dropped_total{source!~"labels|log|checks"} offset 15m
            unless on (job, instance) (time() - post_cancel_agent_start_time_seconds > 900 unless post_cancel_agent_start_time_seconds offset 15m)
          ) or increase(post_cancel_dropped_total{source!~"labels|log|checks"}[15m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The postcancel agent at {{ $labels.instance }} is dropping {{ $labels.source }}.
          runbook: docs/runbooks.md#postcancelagentdroppingdata
      - alert: PostcancelAgentErrors
        expr: |-
          sum by (job, instance, source) ((
            post_cancel_agent_errors_total unless post_cancel_agent_errors_total offset 15m
            unless on (job, instance) (time() - post_cancel_agent_start_time_seconds > 900 unless post_cancel_agent_start_time_seconds offset 15m)
          ) or increase(post_cancel_agent_errors_total[15m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The postcancel agent at {{ $labels.instance }} caught a fault in {{ $labels.source }}.
          runbook: docs/runbooks.md#postcancelagenterrors
