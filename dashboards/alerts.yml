# Written by `npm run dashboards` from dashboards/src/alerts.ts.
groups:
  - name: postcancel
    rules:
      - record: job_route:orphaned_tasks_detected:increase5m
        expr: |-
          sum by (job, route) (
            (orphaned_tasks_detected_total unless orphaned_tasks_detected_total offset 5m) and on (job, instance) post_cancel_agent_start_time_seconds offset 5m
            or increase(orphaned_tasks_detected_total[5m])
          )
      - record: job_route_site:post_cancel_finding_seconds:increase5m
        expr: |-
          sum by (job, route, site, cause) (
            (post_cancel_finding_seconds_total unless post_cancel_finding_seconds_total offset 5m) and on (job, instance) post_cancel_agent_start_time_seconds offset 5m
            or increase(post_cancel_finding_seconds_total[5m])
          )
      - alert: PostcancelOrphanSpike
        expr: |-
          job_route:orphaned_tasks_detected:increase5m >= 20
          # Its level of the hour before, for each scrape, is no spike.
          unless job_route:orphaned_tasks_detected:increase5m / on (job) group_left sum by (job) (count_over_time(post_cancel_agent_start_time_seconds[5m]))
            <= 3 * sum by (job, route) (increase(orphaned_tasks_detected_total[1h] offset 5m)) / on (job) group_left sum by (job) (count_over_time(post_cancel_agent_start_time_seconds[1h] offset 5m))
          # In a service's first ten minutes there is no level yet. A leak that has grown evenly since the first scrape is no spike.
          unless (
            (3 * sum by (job, route) (changes(orphaned_tasks_detected_total[10m])) >= job_route:orphaned_tasks_detected:increase5m
              or 3 * max by (job, route) (changes(orphaned_tasks_detected_total[10m])) + 3 >= on (job) group_left max by (job) (count_over_time(post_cancel_agent_start_time_seconds[10m])))
            unless on (job) last_over_time(post_cancel_agent_start_time_seconds[1h] offset 10m)
          )
        for: 30s
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: Orphaned tasks have spiked on {{ $labels.route }} in {{ $labels.job }}.{{ with printf "topk(1, job_route_site:post_cancel_finding_seconds:increase5m{job=%q, route=%q, site!=\"unknown\"} > 0)" $labels.job $labels.route | query }} The line with the most waste is {{ . | first | label "site" }}.{{ end }}
          runbook: docs/runbooks.md#postcancelorphanspike
          runbook_url: '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md#postcancelorphanspike'
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelOrphansNeverEnd
        expr: |-
          sum by (job, route) (
            (orphaned_tasks_expired_total unless orphaned_tasks_expired_total offset 30m) and on (job, instance) post_cancel_agent_start_time_seconds offset 30m
            or increase(orphaned_tasks_expired_total[30m])
          ) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Orphans on {{ $labels.route }} in {{ $labels.job }} were still at work at the watch limit.
          runbook: docs/runbooks.md#postcancelorphansneverend
          runbook_url: '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md#postcancelorphansneverend'
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelSteadyLeak
        expr: job_route:orphaned_tasks_detected:increase5m >= 20
        for: 10m
        keep_firing_for: 30m
        labels:
          severity: warning
        annotations:
          summary: Cancelled requests on {{ $labels.route }} in {{ $labels.job }} keep leaving orphaned tasks.{{ with printf "topk(1, job_route_site:post_cancel_finding_seconds:increase5m{job=%q, route=%q, site!=\"unknown\"} > 0)" $labels.job $labels.route | query }} The line with the most waste is {{ . | first | label "site" }}.{{ end }}
          runbook: docs/runbooks.md#postcancelsteadyleak
          runbook_url: '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md#postcancelsteadyleak'
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelSlowCancellation
        expr: |-
          sum by (job, route) (increase(cancellation_latency_ms_bucket{le=~"50([.]0)?"}[10m]))
            < 0.95 * (sum by (job, route) (increase(cancellation_latency_ms_count[10m])) >= 20)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: More than one task in twenty on {{ $labels.route }} in {{ $labels.job }} takes over 50 ms to stop.
          runbook: docs/runbooks.md#postcancelslowcancellation
          runbook_url: '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md#postcancelslowcancellation'
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelHighWaste
        expr: sum by (job, route) (rate(post_cancel_task_seconds_total[10m])) > 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: On average, more than one task on {{ $labels.route }} in {{ $labels.job }} is at work for a cancelled request.
          runbook: docs/runbooks.md#postcancelhighwaste
          runbook_url: '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md#postcancelhighwaste'
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelWasteRegression
        expr: |-
          sum by (job, route) (rate(post_cancel_work_ms_sum[30m]))
          / (sum by (job, route) (rate(post_cancel_work_ms_count[30m])) > 0) > 3 * sum by (job, route) (rate(post_cancel_work_ms_sum[1h] offset 1d))
          / (sum by (job, route) (rate(post_cancel_work_ms_count[1h] offset 1d)) > 0) + 100
          and sum by (job, route) (increase(post_cancel_work_ms_count[30m])) >= 20
          and sum by (job, route) (increase(post_cancel_work_ms_count[1h] offset 1d)) >= 20
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Each cancel on {{ $labels.route }} in {{ $labels.job }} leaves over three times the work that it did a day before.{{ with printf "topk(1, job_route_site:post_cancel_finding_seconds:increase5m{job=%q, route=%q, site!=\"unknown\"} > 0)" $labels.job $labels.route | query }} The line with the most waste is {{ . | first | label "site" }}.{{ end }}
          runbook: docs/runbooks.md#postcancelwasteregression
          runbook_url: '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md#postcancelwasteregression'
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelHeldGrowing
        expr: |-
          sum by (job, route, kind) (post_cancel_held) >= 10
          unless sum by (job, route, kind) (post_cancel_held) <= sum by (job, route, kind) (post_cancel_held offset 15m)
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Cancelled requests on {{ $labels.route }} in {{ $labels.job }} hold more and more {{ $labels.kind }} resources.
          runbook: docs/runbooks.md#postcancelheldgrowing
          runbook_url: '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md#postcancelheldgrowing'
          dashboard: '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}'
      - alert: PostcancelHighSpend
        expr: |-
          sum by (job, route) (
            (post_cancel_cost_usd_total unless post_cancel_cost_usd_total offset 1h) and on (job, instance) post_cancel_agent_start_time_seconds offset 1h
            or increase(post_cancel_cost_usd_total[1h])
          ) > 5
          or on (job) sum by (job) (
            (post_cancel_cost_usd_total unless post_cancel_cost_usd_total offset 1h) and on (job, instance) post_cancel_agent_start_time_seconds offset 1h
            or increase(post_cancel_cost_usd_total[1h])
          ) > 5
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: In the last hour, {{ with $labels.route }}{{ . }} in {{ end }}{{ $labels.job }} spent an estimated $5 or more on tokens after a cancel.
          runbook: docs/runbooks.md#postcancelhighspend
          runbook_url: '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md#postcancelhighspend'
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
          runbook_url: '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md#postcancelagentdown'
      - alert: PostcancelAgentDroppingData
        expr: |-
          sum by (job, instance, source) (
            (post_cancel_dropped_total{source!~"labels|log|checks|background|detail|parsing|routes"} unless post_cancel_dropped_total{source!~"labels|log|checks|background|detail|parsing|routes"} offset 15m) and on (job, instance) post_cancel_agent_start_time_seconds offset 15m
            or increase(post_cancel_dropped_total{source!~"labels|log|checks|background|detail|parsing|routes"}[15m])
          ) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The postcancel agent at {{ $labels.instance }} has reached its limit on {{ $labels.source }}, and is dropping data.
          runbook: docs/runbooks.md#postcancelagentdroppingdata
          runbook_url: '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md#postcancelagentdroppingdata'
      - alert: PostcancelAgentErrors
        expr: |-
          sum by (job, instance, source) (
            (post_cancel_agent_errors_total unless post_cancel_agent_errors_total offset 15m) and on (job, instance) post_cancel_agent_start_time_seconds offset 15m
            or increase(post_cancel_agent_errors_total[15m])
          ) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The postcancel agent at {{ $labels.instance }} caught a fault in its {{ $labels.source }} code.
          runbook: docs/runbooks.md#postcancelagenterrors
          runbook_url: '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md#postcancelagenterrors'
