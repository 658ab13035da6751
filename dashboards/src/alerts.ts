import { GRACE_MS } from './panels';
import { growth, minutes } from './promql';

interface Alert {
  alert: string;
  expr: string;
  for?: string;
  severity: 'critical' | 'warning';
  summary: string;
}

const ORPHANS = 'job_route:orphaned_tasks_detected:increase5m';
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
    summary: `Orphaned tasks have spiked on ${WHERE}.`,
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
    // A scan of random paths, or a burst of log lines, loses no figure.
    expr: `${bySource(growth('post_cancel_dropped_total', 'source!~"labels|log|checks"', minutes(15)))} > 0`,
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
  const recording = { record: ORPHANS, expr: byRoute(growth('orphaned_tasks_detected_total', '', minutes(5))) };
  const rules = ALERTS.map(({ severity, summary, ...rule }) => ({
    ...rule,
    labels: { severity },
    annotations: { summary, runbook: `docs/runbooks.md#${rule.alert.toLowerCase()}` },
  }));
  return { groups: [{ name: 'postcancel', rules: [recording, ...rules] }] };
}
