# Written by `npm run dashboards` from dashboards/src/alerts.ts.
groups:
  - name: postcancel
    rules:
      - record: job_route:orphaned_tasks_detected:increase5m
        expr: |-
          sum by (job, route) (sum_over_time((
            (orphaned_tasks_detected_total + 0 and on (job, instance) post_cancel_agent_start_time_seconds != last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s))
            or (orphaned_tasks_detected_total or last_over_time(orphaned_tasks_detected_total[15s])) - (orphaned_tasks_detected_total offset 15s or (last_over_time(orphaned_tasks_detected_total[5m] offset 15s) unless on (job, instance) post_cancel_agent_start_time_seconds offset 15s)) >= 0
            or (orphaned_tasks_detected_total + 0 unless on (job, instance) (time() - post_cancel_agent_start_time_seconds > 600 unless last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s)))
          )[5m:15s]))
      - record: job_route_site:post_cancel_finding_seconds:increase5m
        expr: |-
          sum by (job, route, site, cause) (sum_over_time((
            (post_cancel_finding_seconds_total + 0 and on (job, instance) post_cancel_agent_start_time_seconds != last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s))
            or (post_cancel_finding_seconds_total or last_over_time(post_cancel_finding_seconds_total[15s])) - (post_cancel_finding_seconds_total offset 15s or (last_over_time(post_cancel_finding_seconds_total[5m] offset 15s) unless on (job, instance) post_cancel_agent_start_time_seconds offset 15s)) >= 0
            or (post_cancel_finding_seconds_total + 0 unless on (job, instance) (time() - post_cancel_agent_start_time_seconds > 600 unless last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s)))
          )[5m:15s]))
      - alert: PostcancelOrphanSpike
        expr: |-
          job_route:orphaned_tasks_detected:increase5m >= 20
          unless job_route:orphaned_tasks_detected:increase5m <= 3 * avg_over_time(job_route:orphaned_tasks_detected:increase5m[1h] offset 5m)
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: Orphaned tasks have spiked on {{ $labels.route }} in {{ $labels.job }}.{{ with printf "topk(1, job_route_site:post_cancel_finding_seconds:increase5m{job=%q, route=%q} > 0)" $labels.job $labels.route | query }} The worst line is {{ . | first | label "site" }} ({{ . | first | label "cause" }}).{{ end }}
          runbook: docs/runbooks.md#postcancelorphanspike
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelOrphansNeverEnd
        expr: |-
          sum by (job, route) (sum_over_time((
            (orphaned_tasks_expired_total + 0 and on (job, instance) post_cancel_agent_start_time_seconds != last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s))
            or (orphaned_tasks_expired_total or last_over_time(orphaned_tasks_expired_total[15s])) - (orphaned_tasks_expired_total offset 15s or (last_over_time(orphaned_tasks_expired_total[5m] offset 15s) unless on (job, instance) post_cancel_agent_start_time_seconds offset 15s)) >= 0
            or (orphaned_tasks_expired_total + 0 unless on (job, instance) (time() - post_cancel_agent_start_time_seconds > 600 unless last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s)))
          )[30m:15s])) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Orphans on {{ $labels.route }} in {{ $labels.job }} were still at work at the watch limit.
          runbook: docs/runbooks.md#postcancelorphansneverend
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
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
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelHighWaste
        expr: sum by (job, route) (rate(post_cancel_task_seconds_total[10m])) > 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: On average, more than one task on {{ $labels.route }} in {{ $labels.job }} is working for nobody.
          runbook: docs/runbooks.md#postcancelhighwaste
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelWasteRegression
        expr: |-
          sum by (job, route) (rate(post_cancel_work_ms_sum[30m])) / (sum by (job, route) (rate(post_cancel_work_ms_count[30m])) > 0) > 3 * sum by (job, route) (rate(post_cancel_work_ms_sum[1h] offset 1d)) / (sum by (job, route) (rate(post_cancel_work_ms_count[1h] offset 1d)) > 0) + 100
          and sum by (job, route) (increase(post_cancel_work_ms_count[30m])) >= 20
          and sum by (job, route) (increase(post_cancel_work_ms_count[1h] offset 1d)) >= 20
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Each cancel on {{ $labels.route }} in {{ $labels.job }} leaves over three times the work that it did a day before.{{ with printf "topk(1, job_route_site:post_cancel_finding_seconds:increase5m{job=%q, route=%q} > 0)" $labels.job $labels.route | query }} The worst line is {{ . | first | label "site" }} ({{ . | first | label "cause" }}).{{ end }}
          runbook: docs/runbooks.md#postcancelwasteregression
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelHeldGrowing
        expr: |-
          sum by (job, route, kind) (post_cancel_held) >= 10
          unless sum by (job, route, kind) (post_cancel_held) <= sum by (job, route, kind) (post_cancel_held offset 15m)
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Cancelled requests on {{ $labels.route }} in {{ $labels.job }} hold more and more of the kind {{ $labels.kind }}.
          runbook: docs/runbooks.md#postcancelheldgrowing
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelHighSpend
        expr: |-
          sum by (job) (sum_over_time((
            (post_cancel_cost_usd_total + 0 and on (job, instance) post_cancel_agent_start_time_seconds != last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s))
            or (post_cancel_cost_usd_total or last_over_time(post_cancel_cost_usd_total[15s])) - (post_cancel_cost_usd_total offset 15s or (last_over_time(post_cancel_cost_usd_total[5m] offset 15s) unless on (job, instance) post_cancel_agent_start_time_seconds offset 15s)) >= 0
            or (post_cancel_cost_usd_total + 0 unless on (job, instance) (time() - post_cancel_agent_start_time_seconds > 600 unless last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s)))
          )[60m:15s])) > 5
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
          sum by (job, instance, source) (sum_over_time((
            (post_cancel_dropped_total{source!~"labels|log|checks|background|detail"} + 0 and on (job, instance) post_cancel_agent_start_time_seconds != last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s))
            or (post_cancel_dropped_total{source!~"labels|log|checks|background|detail"} or last_over_time(post_cancel_dropped_total{source!~"labels|log|checks|background|detail"}[15s])) - (post_cancel_dropped_total{source!~"labels|log|checks|background|detail"} offset 15s or (last_over_time(post_cancel_dropped_total{source!~"labels|log|checks|background|detail"}[5m] offset 15s) unless on (job, instance) post_cancel_agent_start_time_seconds offset 15s)) >= 0
            or (post_cancel_dropped_total{source!~"labels|log|checks|background|detail"} + 0 unless on (job, instance) (time() - post_cancel_agent_start_time_seconds > 600 unless last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s)))
          )[15m:15s])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The postcancel agent at {{ $labels.instance }} is dropping {{ $labels.source }}.
          runbook: docs/runbooks.md#postcancelagentdroppingdata
      - alert: PostcancelAgentErrors
        expr: |-
          sum by (job, instance, source) (sum_over_time((
            (post_cancel_agent_errors_total + 0 and on (job, instance) post_cancel_agent_start_time_seconds != last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s))
            or (post_cancel_agent_errors_total or last_over_time(post_cancel_agent_errors_total[15s])) - (post_cancel_agent_errors_total offset 15s or (last_over_time(post_cancel_agent_errors_total[5m] offset 15s) unless on (job, instance) post_cancel_agent_start_time_seconds offset 15s)) >= 0
            or (post_cancel_agent_errors_total + 0 unless on (job, instance) (time() - post_cancel_agent_start_time_seconds > 600 unless last_over_time(post_cancel_agent_start_time_seconds[5m] offset 15s)))
          )[15m:15s])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The postcancel agent at {{ $labels.instance }} caught a fault in {{ $labels.source }}.
          runbook: docs/runbooks.md#postcancelagenterrors
