/** The label matchers of every query in a dashboard. */
export const SERVICE = 'job=~"$job", instance=~"$instance"';
export const ROUTE = `${SERVICE}, route="$route"`;

const select = (metric: string, matchers: string): string => (matchers ? `${metric}{${matchers}}` : metric);
const sumBy = (labels: string): string => (labels ? `sum by (${labels}) ` : 'sum');

/** Over the time range. A plain `increase()` is enough, because the agent begins every counter with a zero. */
export const total = (metric: string, matchers: string, by = ''): string =>
  `${sumBy(by)}(increase(${select(metric, matchers)}[$__range]))`;

export const percentile = (q: number, metric: string, matchers: string): string =>
  `histogram_quantile(${q}, ${total(`${metric}_bucket`, matchers, 'le')})`;

/** No data where the whole is zero. */
export const share = (part: string, whole: string): string => `${part}\n/ (${whole} > 0)`;

/** The mean post-cancel work of a request, in milliseconds. */
export function meanWork(matchers: string, by: string, window: string, offset = ''): string {
  const sum = (part: string): string =>
    `${sumBy(by)}(rate(${select(`post_cancel_work_ms_${part}`, matchers)}[${window}]${offset && ` offset ${offset}`}))`;
  return share(sum('sum'), sum('count'));
}

export const rate = (metric: string, matchers: string, by = ''): string =>
  `${sumBy(by)}(rate(${metric}{${matchers}}[$__rate_interval]))`;

export const quantile = (q: number, metric: string, matchers: string, by = ''): string =>
  `histogram_quantile(${q}, ${rate(`${metric}_bucket`, matchers, by ? `le, ${by}` : 'le')})`;

/** Zero while an agent reports, and no data when none does: what cannot be seen is not shown as zero. */
export const orZero = (query: string): string =>
  `${query}\nor on () 0 * count(post_cancel_agent_start_time_seconds{${SERVICE}})`;

/** The same, for a query by one label: the line at zero is named "none", which legends leave out. */
export const orNone = (query: string, label: string): string =>
  `${query}\nor on () label_replace(0 * count(post_cancel_agent_start_time_seconds{${SERVICE}}), "${label}", "none", "", "")`;
