import type * as stat from '@grafana/grafana-foundation-sdk/stat';
import { figure, GRACE_MS } from './panels';
import { orZero, share, total } from './promql';

/** Prometheus 3 writes the bound with a decimal point. */
export const inTime = (matchers: string): string => `${matchers}, le=~"${GRACE_MS}([.]0)?"`;

/** The five-second answer, for the whole fleet or for one route. */
export function headline(matchers: string): stat.PanelBuilder[] {
  const left = total('post_cancel_requests_total', `${matchers}, outcome="disconnected"`);
  return [
    figure({
      title: 'Disconnect rate',
      description:
        'The share of requests in the time range whose client disconnected before the whole response was sent. A WebSocket that was closed normally is not one.',
      unit: 'percentunit',
      width: 4,
      queries: { share: share(`(${orZero(left)})`, total('post_cancel_requests_total', matchers)) },
    }),
    figure({
      title: 'Post-cancel work',
      description:
        'The time from each cancel to its last work, summed over the time range. Parallel tasks count once, and kept work not at all.',
      unit: 'ms',
      width: 4,
      queries: { work: orZero(total('post_cancel_work_ms_sum', matchers)) },
    }),
    figure(
      {
        title: 'Orphaned tasks now',
        description: 'Tasks that are at work at this moment for a request that was cancelled.',
        unit: 'short',
        width: 4,
        queries: { orphans: orZero(`sum(orphaned_tasks{${matchers}})`) },
      },
      1,
    ),
    figure(
      {
        title: 'Held resources now',
        description: 'Idle connections, files, listeners and handlers that cancelled requests have not released.',
        unit: 'short',
        width: 4,
        queries: { held: orZero(`sum(post_cancel_held{${matchers}})`) },
      },
      1,
    ),
    figure({
      title: `Tasks ended within ${GRACE_MS} ms`,
      description: `Of the tasks that were running at a cancel in the time range, the share whose cancellation latency was ${GRACE_MS} ms or less.`,
      unit: 'percentunit',
      width: 4,
      queries: {
        share: share(
          total('cancellation_latency_ms_bucket', inTime(matchers)),
          total('cancellation_latency_ms_count', matchers),
        ),
      },
    }).noValue('No tasks'),
    figure({
      title: 'Spend after a cancel',
      description:
        'The estimated cost of the LLM tokens after a cancel, over the time range. Models with no price are left out: see the cost dashboard.',
      unit: 'currencyUSD',
      width: 4,
      queries: { cost: total('post_cancel_cost_usd_total', matchers) },
    }).noValue('None priced'),
  ];
}
