import { GRACE_MS } from './panels';
import { growth, meanWork, minutes } from './promql';

interface Alert {
  alert: string;
  expr: string;
  for?: string;
  severity: 'critical' | 'warning';
  summary: string;
}

const ORPHANS = 'job_route:orphaned_tasks_detected:increase5m';
const LINES = 'job_route_site:post_cancel_finding_seconds:increase5m';
const WORST_LINE = `{{ with printf "topk(1, ${LINES}{job=%q, route=%q} > 0)" $labels.job $labels.route | query }} The worst line is {{ . | first | label "site" }} ({{ . | first | label "cause" }}).{{ end }}`;
const ROUTE_DASHBOARD =
  '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}';
const held = (offset = ''): string => `sum by (job, route, kind) (post_cancel_held${offset})`;
const WHERE = '{{ $labels.route }} in {{ $labels.job }}';
const AGENT = 'The postcancel agent at {{ $labels.instance }}';

const byRoute = (query: string): string => `sum by (job, route) (${query})`;
const bySource = (query: string): string => `sum by (job, instance, source) (${query})`;

const ALERTS: Alert[] = [
  {
    alert: 'PostcancelOrphanSpike',
    // `unless`, not a comparison: a route with no history has no level to be compared with, and must fire.
    expr: `${ORPHANS} >= 20\nunless ${ORPHANS} <= 3 * avg_over_time(${ORPHANS}[1h] offset 5m)`,
    for: '30s',
    severity: 'critical',
    summary: `Orphaned tasks have spiked on ${WHERE}.${WORST_LINE}`,
  },
  {
    alert: 'PostcancelOrphansNeverEnd',
    expr: `${byRoute(growth('orphaned_tasks_expired_total', '', minutes(30)))} > 0`,
    for: '1m',
    severity: 'warning',
    summary: `Orphans on ${WHERE} were still at work at the watch limit.`,
  },
  {
    alert: 'PostcancelSlowCancellation',
    expr: `histogram_quantile(0.95, sum by (job, route, le) (rate(cancellation_latency_ms_bucket[10m]))) > ${GRACE_MS}\nand ${byRoute('increase(cancellation_latency_ms_count[10m])')} >= 20`,
    for: '15m',
    severity: 'warning',
    summary: `Tasks on ${WHERE} take over ${GRACE_MS} ms to stop.`,
  },
  {
    alert: 'PostcancelHighWaste',
    expr: `${byRoute('rate(post_cancel_task_seconds_total[10m])')} > 1`,
    for: '15m',
    severity: 'warning',
    summary: `On average, more than one task on ${WHERE} is working for nobody.`,
  },
  {
    alert: 'PostcancelWasteRegression',
    expr: [
      `${meanWork('', 'job, route', '30m')} > 3 * ${meanWork('', 'job, route', '1h', '1d')} + 100`,
      `${byRoute('increase(post_cancel_work_ms_count[30m])')} >= 20`,
      `${byRoute('increase(post_cancel_work_ms_count[1h] offset 1d)')} >= 20`,
    ].join('\nand '),
    for: '15m',
    severity: 'warning',
    summary: `Each cancel on ${WHERE} leaves over three times the work that it did a day before.${WORST_LINE}`,
  },
  {
    alert: 'PostcancelHeldGrowing',
    expr: `${held()} >= 10\nunless ${held()} <= ${held(' offset 15m')}`,
    for: '30m',
    severity: 'warning',
    summary: `Cancelled requests on ${WHERE} hold more and more of the kind {{ $labels.kind }}.`,
  },
  {
    alert: 'PostcancelHighSpend',
    expr: `sum by (job) (${growth('post_cancel_cost_usd_total', '', minutes(60))}) > 5`,
    for: '5m',
    severity: 'warning',
    summary: 'In the last hour, {{ $labels.job }} spent an estimated $5 or more on tokens for nobody.',
  },
  {
    alert: 'PostcancelAgentDown',
    expr: 'up{job="postcancel"} == 0\nor (up == 0 and on (job, instance) last_over_time(post_cancel_agent_start_time_seconds[1d]))',
    for: '5m',
    severity: 'warning',
    summary: `${AGENT} cannot be scraped.`,
  },
  {
    alert: 'PostcancelAgentDroppingData',
    // A scan of random paths, or a burst of log lines or of background work, loses no waste.
    expr: `${bySource(growth('post_cancel_dropped_total', 'source!~"labels|log|checks|background|detail"', minutes(15)))} > 0`,
    for: '5m',
    severity: 'warning',
    summary: `${AGENT} is dropping {{ $labels.source }}.`,
  },
  {
    alert: 'PostcancelAgentErrors',
    expr: `${bySource(growth('post_cancel_agent_errors_total', '', minutes(15)))} > 0`,
    for: '5m',
    severity: 'warning',
    summary: `${AGENT} caught a fault in {{ $labels.source }}.`,
  },
];

export function alerts(): object {
  const recordings = [
    { record: ORPHANS, expr: byRoute(growth('orphaned_tasks_detected_total', '', minutes(5))) },
    {
      record: LINES,
      expr: `sum by (job, route, site, cause) (${growth('post_cancel_finding_seconds_total', '', minutes(5))})`,
    },
  ];
  const rules = ALERTS.map(({ severity, summary, ...rule }) => ({
    ...rule,
    labels: { severity },
    annotations: {
      summary,
      runbook: `docs/runbooks.md#${rule.alert.toLowerCase()}`,
      ...(summary.includes(WHERE) && { dashboard: ROUTE_DASHBOARD }),
    },
  }));
  return { groups: [{ name: 'postcancel', rules: [...recordings, ...rules] }] };
}
