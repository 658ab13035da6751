import { GRACE_MS } from './panels';
import { meanWork } from './promql';

interface Alert {
  alert: string;
  expr: string;
  for?: string;
  keep_firing_for?: string;
  severity: 'critical' | 'warning';
  summary: string;
}

const ORPHANS = 'job_route:orphaned_tasks_detected:increase5m';
const LINES = 'job_route_site:post_cancel_finding_seconds:increase5m';
const WORST_LINE = `{{ with printf "topk(1, ${LINES}{job=%q, route=%q, site!=\\"unknown\\"} > 0)" $labels.job $labels.route | query }} The line with the most waste is {{ . | first | label "site" }}.{{ end }}`;
const ROUTE_DASHBOARD =
  '{{ or $externalLabels.grafana_url "http://localhost:3030" }}/d/postcancel-route?var-job={{ $labels.job | urlquery }}&var-route={{ $labels.route | urlquery }}';
const RUNBOOKS = '{{ or $externalLabels.runbook_base_url (print $externalURL "/user") }}/runbooks.md';
const held = (offset = ''): string => `sum by (job, route, kind) (post_cancel_held${offset})`;
const WHERE = '{{ $labels.route }} in {{ $labels.job }}';
const AGENT = 'The postcancel agent at {{ $labels.instance }}';

const byRoute = (query: string): string => `sum by (job, route) (${query})`;
const bySource = (query: string): string => `sum by (job, instance, source) (${query})`;

const STARTED = 'post_cancel_agent_start_time_seconds';
const DETECTED = 'orphaned_tasks_detected_total';

/** A counter that was pushed, and so began with no zero, counts whole if it is newer than the window and its agent is not. */
const growth = (series: string, window: string): string => `
  (${series} unless ${series} offset ${window}) and on (job, instance) ${STARTED} offset ${window}
  or increase(${series}[${window}])
`;

/** How much of a window the service's agents were scraped in. It differs in the first hour, and as pods are added. */
const scrapes = (window: string): string => `sum by (job) (count_over_time(${STARTED}${window}))`;

// Each is an `unless`, because a route that has never leaked has nothing to be compared with, and must fire.
const SPIKE = `${ORPHANS} >= 20
# Its level of the hour before, for each scrape, is no spike.
unless ${ORPHANS} / on (job) group_left ${scrapes('[5m]')}
  <= 3 * ${byRoute(`increase(${DETECTED}[1h] offset 5m)`)} / on (job) group_left ${scrapes('[1h] offset 5m')}
# In a service's first ten minutes there is no level yet. A leak that has grown evenly since the first scrape is no spike.
unless (
  (3 * ${byRoute(`changes(${DETECTED}[10m])`)} >= ${ORPHANS}
    or 3 * max by (job, route) (changes(${DETECTED}[10m])) + 3 >= on (job) group_left max by (job) (count_over_time(${STARTED}[10m])))
  unless on (job) last_over_time(${STARTED}[1h] offset 10m)
)`;

const SPEND = growth('post_cancel_cost_usd_total', '1h');

const ALERTS: Alert[] = [
  {
    alert: 'PostcancelOrphanSpike',
    expr: SPIKE,
    for: '30s',
    keep_firing_for: '5m',
    severity: 'critical',
    summary: `Orphaned tasks have spiked on ${WHERE}.${WORST_LINE}`,
  },
  {
    alert: 'PostcancelOrphansNeverEnd',
    expr: `${byRoute(growth('orphaned_tasks_expired_total', '30m'))} > 0`,
    for: '1m',
    severity: 'warning',
    summary: `Orphans on ${WHERE} were still at work at the watch limit.`,
  },
  {
    alert: 'PostcancelSteadyLeak',
    expr: `${ORPHANS} >= 20`,
    for: '10m',
    keep_firing_for: '30m',
    severity: 'warning',
    summary: `Cancelled requests on ${WHERE} keep leaving orphaned tasks.${WORST_LINE}`,
  },
  {
    alert: 'PostcancelSlowCancellation',
    // The same as a 95th percentile over that bound, from one bucket.
    expr: `${byRoute(`increase(cancellation_latency_ms_bucket{le=~"${GRACE_MS}([.]0)?"}[10m])`)}
  < 0.95 * (${byRoute('increase(cancellation_latency_ms_count[10m])')} >= 20)`,
    for: '15m',
    severity: 'warning',
    summary: `More than one task in twenty on ${WHERE} takes over ${GRACE_MS} ms to stop.`,
  },
  {
    alert: 'PostcancelHighWaste',
    expr: `${byRoute('rate(post_cancel_task_seconds_total[10m])')} > 1`,
    for: '15m',
    severity: 'warning',
    summary: `On average, more than one task on ${WHERE} is at work for a cancelled request.`,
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
    summary: `Cancelled requests on ${WHERE} hold more and more {{ $labels.kind }} resources.`,
  },
  {
    alert: 'PostcancelHighSpend',
    // It names the route where one alone is over the limit, so that another alert for that leak can inhibit it.
    expr: `${byRoute(SPEND)} > 5\nor on (job) sum by (job) (${SPEND}) > 5`,
    for: '15m',
    severity: 'warning',
    summary:
      'In the last hour, {{ with $labels.route }}{{ . }} in {{ end }}{{ $labels.job }} spent an estimated $5 or more on tokens after a cancel.',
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
    expr: `${bySource(growth('post_cancel_dropped_total{source!~"labels|log|checks|background|detail|parsing|routes"}', '15m'))} > 0`,
    for: '5m',
    severity: 'warning',
    summary: `${AGENT} has reached its limit on {{ $labels.source }}, and is dropping data.`,
  },
  {
    alert: 'PostcancelAgentErrors',
    expr: `${bySource(growth('post_cancel_agent_errors_total', '15m'))} > 0`,
    for: '5m',
    severity: 'warning',
    summary: `${AGENT} caught a fault in its {{ $labels.source }} code.`,
  },
];

export function alerts(): object {
  const recordings = [
    { record: ORPHANS, expr: byRoute(growth(DETECTED, '5m')) },
    {
      record: LINES,
      expr: `sum by (job, route, site, cause) (${growth('post_cancel_finding_seconds_total', '5m')})`,
    },
  ];
  const rules = ALERTS.map(({ severity, summary, ...rule }) => ({
    ...rule,
    labels: { severity },
    annotations: {
      summary,
      runbook: `docs/runbooks.md#${rule.alert.toLowerCase()}`,
      runbook_url: `${RUNBOOKS}#${rule.alert.toLowerCase()}`,
      ...(summary.includes(WHERE) && { dashboard: ROUTE_DASHBOARD }),
    },
  }));
  return { groups: [{ name: 'postcancel', rules: [...recordings, ...rules] }] };
}
