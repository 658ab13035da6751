import type * as stat from '@grafana/grafana-foundation-sdk/stat';
import { figure, GRACE_MS } from './panels';
import { orZero, percentile, total } from './promql';

/** The five-second answer, for the whole service or for one route. */
export function headline(matchers: string): stat.PanelBuilder[] {
  const latency = (q: number): string => percentile(q, 'cancellation_latency_ms', matchers);
  const left = total('post_cancel_requests_total', `${matchers}, outcome="disconnected"`);
  return [
    figure({
      title: 'Clients who left',
      description:
        'The share of requests in the time range whose client left before the whole response was sent. A WebSocket that was closed normally is not one.',
      unit: 'percentunit',
      width: 3,
      queries: { share: `(${orZero(left)}) / ${total('post_cancel_requests_total', matchers)}` },
    }),
    figure({
      title: 'Work after they left',
      description:
        'The time from each cancel to its last work, summed over the time range. Parallel tasks count once, and kept work not at all.',
      unit: 'ms',
      width: 4,
      queries: { work: orZero(total('post_cancel_work_ms_sum', matchers)) },
    }),
    figure({
      title: "Orphans' task time",
      description:
        "Each orphan's own time, summed over the time range, so parallel tasks add up. The lines to fix share this out.",
      unit: 's',
      width: 4,
      queries: { time: orZero(total('post_cancel_task_seconds_total', matchers)) },
    }),
    figure(
      {
        title: 'Orphans now',
        description: 'Tasks that are at work at this moment for a request that was cancelled.',
        unit: 'short',
        width: 3,
        queries: { orphans: orZero(`sum(orphaned_tasks{${matchers}})`) },
      },
      1,
    ),
    figure(
      {
        title: 'How fast cancels land',
        description: `The time that a task running at a cancel took to end, over the time range. The aim is under ${GRACE_MS} ms.`,
        unit: 'ms',
        width: 6,
        queries: { p50: latency(0.5), p95: latency(0.95), p99: latency(0.99) },
      },
      GRACE_MS,
    ),
    figure({
      title: 'LLM spend for nobody',
      description:
        'The estimated cost of the tokens after a cancel, over the time range. Models with no price are left out: see the cost dashboard.',
      unit: 'currencyUSD',
      width: 4,
      queries: { cost: total('post_cancel_cost_usd_total', matchers) },
    }).noValue('None priced'),
  ];
}
