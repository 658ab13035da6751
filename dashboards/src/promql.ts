/** The label matchers of every query in a dashboard. */
export const SERVICE = 'job=~"$job", instance=~"$instance"';
export const ROUTE = `${SERVICE}, route="$route"`;

export interface Window {
  duration: string;
  step: string;
}

const DASHBOARD_RANGE: Window = { duration: '$__range', step: '30s' };
export const minutes = (count: number): Window => ({ duration: `${count}m`, step: '15s' });

const select = (metric: string, matchers: string): string => (matchers ? `${metric}{${matchers}}` : metric);

/**
 * How much each series of a counter grew in the window, summed step by step.
 *
 * `increase()` misses the value at which a series first appears, and a route's first spike is just that. It also misses
 * a restart after which the counter is higher. So a step counts the whole value after a restart, or else the rise, or
 * else the whole of a new series, unless that is new only to Prometheus.
 */
export function growth(metric: string, matchers: string, { duration, step }: Window, targets = ''): string {
  const series = select(metric, matchers);
  const started = select('post_cancel_agent_start_time_seconds', targets);
  const lately = (selector: string): string => `last_over_time(${selector}[5m] offset ${step})`;
  // The second parts are for a pod that has just gone, and for a scrape that failed.
  const value = `(${series} or last_over_time(${series}[${step}]))`;
  const before = `(${series} offset ${step} or (${lately(series)} unless on (job, instance) ${started} offset ${step}))`;
  return `sum_over_time((
  (${series} + 0 and on (job, instance) ${started} != ${lately(started)})
  or ${value} - ${before} >= 0
  or (${series} + 0 unless on (job, instance) (time() - ${started} > 600 unless ${lately(started)}))
)[${duration}:${step}])`;
}

const sumBy = (labels: string): string => (labels ? `sum by (${labels}) ` : 'sum');

export const total = (metric: string, matchers: string, by = ''): string =>
  `${sumBy(by)}(${growth(metric, matchers, DASHBOARD_RANGE, SERVICE)})`;

/** Over the time range. Buckets are too many series to sum step by step, and a percentile needs only their shape. */
export function percentile(q: number, metric: string, matchers: string): string {
  const series = select(`${metric}_bucket`, matchers);
  const rise = `increase(${series}[$__range])`;
  const first = `(min_over_time(${series}[$__range]) unless ${series} offset $__range)`;
  return `histogram_quantile(${q}, sum by (le) (${rise} + ${first} or ${rise} or ${first}))`;
}

/** The mean post-cancel work of a request, in milliseconds. */
export function meanWork(matchers: string, by: string, window: string, offset = ''): string {
  const sum = (part: string): string =>
    `${sumBy(by)}(rate(${select(`post_cancel_work_ms_${part}`, matchers)}[${window}]${offset && ` offset ${offset}`}))`;
  return `${sum('sum')} / (${sum('count')} > 0)`;
}

export const rate = (metric: string, matchers: string, by = ''): string =>
  `${sumBy(by)}(rate(${metric}{${matchers}}[$__rate_interval]))`;

export const quantile = (q: number, metric: string, matchers: string, by = ''): string =>
  `histogram_quantile(${q}, ${rate(`${metric}_bucket`, matchers, by ? `le, ${by}` : 'le')})`;

/** Zero while an agent reports, and no data when none does: what cannot be seen is not shown as zero. */
export const orZero = (query: string): string =>
  `${query} or on () 0 * count(post_cancel_agent_start_time_seconds{${SERVICE}})`;

/** The same, for a query by one label: the line at zero is named "none", which legends leave out. */
export const orNone = (query: string, label: string): string =>
  `${query} or on () label_replace(0 * count(post_cancel_agent_start_time_seconds{${SERVICE}}), "${label}", "none", "", "")`;
