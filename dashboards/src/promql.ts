/** The label matchers of every query in a dashboard. */
export const SERVICE = 'job=~"$job", instance=~"$instance"';
export const ROUTE = `${SERVICE}, route="$route"`;

export interface Window {
  duration: string;
  seconds: string;
}

export const DASHBOARD_RANGE: Window = { duration: '$__range', seconds: '$__range_s' };
export const minutes = (count: number): Window => ({ duration: `${count}m`, seconds: String(count * 60) });

const select = (metric: string, matchers: string): string => (matchers ? `${metric}{${matchers}}` : metric);

/**
 * How much each series of a counter grew in the window.
 *
 * `increase()` misses the value at which a series first appears, and a route's first spike is just that. So a series
 * that is new counts whole, unless it is new only to Prometheus: its process is older than the window, and was not
 * being scraped when the window began.
 */
export function growth(metric: string, matchers: string, { duration, seconds }: Window, targets = ''): string {
  const series = select(metric, matchers);
  const started = select('post_cancel_agent_start_time_seconds', targets);
  return `(
  ${series} unless ${series} offset ${duration}
  unless on (job, instance) (time() - ${started} > ${seconds} unless ${started} offset ${duration})
) or increase(${series}[${duration}])`;
}

const sumBy = (labels: string): string => (labels ? `sum by (${labels}) ` : 'sum');

export const total = (metric: string, matchers: string, by = ''): string =>
  `${sumBy(by)}(${growth(metric, matchers, DASHBOARD_RANGE, SERVICE)})`;

export const rate = (metric: string, matchers: string, by = ''): string =>
  `${sumBy(by)}(rate(${metric}{${matchers}}[$__rate_interval]))`;

export const quantile = (q: number, metric: string, matchers: string, by = ''): string =>
  `histogram_quantile(${q}, ${rate(`${metric}_bucket`, matchers, by ? `le, ${by}` : 'le')})`;

/** Zero while an agent reports, and no data when none does: what cannot be seen is not shown as zero. */
export const orZero = (query: string): string =>
  `${query} or on () 0 * count(post_cancel_agent_start_time_seconds{${SERVICE}})`;
