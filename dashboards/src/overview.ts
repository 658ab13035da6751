import type { DashboardBuilder } from '@grafana/grafana-foundation-sdk/dashboard';
import { againstYesterday, besideWaste } from './beside-waste';
import { linesToMend } from './findings';
import { frame } from './frame';
import { headline } from './headline';
import { chart, GRACE_MS, routeRanking } from './panels';
import { orNone, quantile, rate, SERVICE, total } from './promql';
import { unowned } from './unowned';

export function overview(): DashboardBuilder {
  const latency = (q: number): string => quantile(q, 'cancellation_latency_ms', SERVICE);
  const panels = [
    ...headline(SERVICE),
    ...unowned(),
    linesToMend(SERVICE),
    routeRanking({
      title: 'Worst routes by wasted time',
      description: 'Work after they left, by route, over the time range. Click a bar to open its route.',
      unit: 'ms',
      width: 8,
      queries: { '{{route}}': total('post_cancel_work_ms_sum', SERVICE, 'route') },
    }),
    routeRanking({
      title: 'Routes that clients leave most',
      description: "The share of each route's requests whose client left, over the time range.",
      unit: 'percentunit',
      width: 8,
      queries: {
        '{{route}}': `${total('post_cancel_requests_total', `${SERVICE}, outcome="disconnected"`, 'route')} / ${total('post_cancel_requests_total', SERVICE, 'route')}`,
      },
    }),
    againstYesterday(SERVICE, 8),
    chart({
      title: 'Requests by outcome',
      description: 'Disconnected: the client left. Cancelled: the service gave up. Closed: a WebSocket ended normally.',
      unit: 'reqps',
      width: 8,
      queries: { '{{outcome}}': rate('post_cancel_requests_total', SERVICE, 'outcome') },
    }),
    chart({
      title: 'Orphans at work',
      description: 'Tasks at work for cancelled requests, at each scrape.',
      unit: 'short',
      width: 8,
      queries: { '{{route}}': orNone(`sum by (route) (orphaned_tasks{${SERVICE}})`, 'route') },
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
    ...besideWaste(SERVICE, 'route'),
  ];
  const built = frame('overview', 'Overview', 'What services keep doing after their clients have gone.');
  for (const panel of panels) built.withPanel(panel);
  return built;
}
