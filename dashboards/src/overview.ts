import type { DashboardBuilder } from '@grafana/grafana-foundation-sdk/dashboard';
import { frame } from './frame';
import { headline } from './headline';
import { chart, GRACE_MS, routeRanking } from './panels';
import { orZero, quantile, rate, SERVICE, total } from './promql';

export function overview(): DashboardBuilder {
  const latency = (q: number): string => quantile(q, 'cancellation_latency_ms', SERVICE);
  const panels = [
    ...headline(SERVICE),
    routeRanking({
      title: 'Worst routes by wasted time',
      description: "Orphans' time after the cancel, summed over the time range. Click a bar to open its route.",
      unit: 's',
      width: 12,
      queries: { '{{route}}': total('post_cancel_task_seconds_total', SERVICE, 'route') },
    }),
    routeRanking({
      title: 'Routes that clients leave most',
      description: "The share of each route's requests whose client left, over the time range.",
      unit: 'percentunit',
      width: 12,
      queries: {
        '{{route}}': `${total('post_cancel_requests_total', `${SERVICE}, outcome="disconnected"`, 'route')} / ${total('post_cancel_requests_total', SERVICE, 'route')}`,
      },
    }),
    chart({
      title: 'Requests by outcome',
      description: 'Disconnected: the client left. Cancelled: the service gave up.',
      unit: 'reqps',
      width: 8,
      queries: { '{{outcome}}': rate('post_cancel_requests_total', SERVICE, 'outcome') },
    }),
    chart({
      title: 'Orphans at work',
      description: 'Tasks at work for cancelled requests, at each scrape.',
      unit: 'short',
      width: 8,
      queries: { '{{route}}': orZero(`sum by (route) (orphaned_tasks{${SERVICE}})`) },
    }),
    chart(
      {
        title: 'Cancellation latency',
        description: `The time that a task running at a cancel took to end. The dashed line is the aim, ${GRACE_MS} ms.`,
        unit: 'ms',
        width: 8,
        queries: { p50: latency(0.5), p95: latency(0.95), p99: latency(0.99) },
      },
      GRACE_MS,
    ),
  ];
  const built = frame('overview', 'Overview', 'What services keep doing after their clients have gone.');
  for (const panel of panels) built.withPanel(panel);
  return built;
}
