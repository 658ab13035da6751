import type { DashboardBuilder } from '@grafana/grafana-foundation-sdk/dashboard';
import { againstYesterday, besideWaste, heldChart } from './beside-waste';
import { linesToFix } from './findings';
import { foldedRow, frame } from './frame';
import { headline, inTime } from './headline';
import { chart, GRACE_MS, routeRanking, serviceRanking } from './panels';
import { orNone, rate, SERVICE, share, total } from './promql';
import { unowned } from './unowned';

const REQUESTS = 'post_cancel_requests_total';
const WORK = 'post_cancel_work_ms_sum';

export function overview(): DashboardBuilder {
  const panels = [
    ...headline(SERVICE),
    linesToFix(SERVICE),
    serviceRanking({
      title: 'Worst services by post-cancel work',
      description: 'Over the time range. Click a bar to see only that service.',
      unit: 'ms',
      width: 8,
      queries: { '{{job}}': total(WORK, SERVICE, 'job') },
    }),
    routeRanking({
      title: 'Worst routes by post-cancel work',
      description: 'Over the time range. Click a bar to open its route.',
      unit: 'ms',
      width: 8,
      queries: { '{{job}} {{route}}': total(WORK, SERVICE, 'job, route') },
    }),
    routeRanking({
      title: 'Routes with the highest disconnect rate',
      description: "The share of each route's requests whose client disconnected, over the time range.",
      unit: 'percentunit',
      width: 8,
      queries: {
        '{{job}} {{route}}': share(
          total(REQUESTS, `${SERVICE}, outcome="disconnected"`, 'job, route'),
          total(REQUESTS, SERVICE, 'job, route'),
        ),
      },
    }),
    chart({
      title: 'Orphaned tasks by service',
      description: 'Tasks at work for cancelled requests, at each scrape.',
      unit: 'short',
      width: 12,
      queries: { '{{job}}': orNone(`sum by (job) (orphaned_tasks{${SERVICE}})`, 'job') },
    }),
    heldChart(SERVICE, 'job', 12),
    chart({
      title: 'Requests by outcome',
      description:
        'Disconnected: the client left, or cancelled inside its protocol. Cancelled: the service gave up. Closed: a session ended normally.',
      unit: 'reqps',
      width: 8,
      queries: { '{{outcome}}': rate(REQUESTS, SERVICE, 'outcome') },
    }),
    chart({
      title: `Cancellation latency within ${GRACE_MS} ms`,
      description: `The share of the tasks running at a cancel that ended within ${GRACE_MS} ms. Each route's dashboard has the percentiles.`,
      unit: 'percentunit',
      width: 8,
      queries: {
        share: share(
          rate('cancellation_latency_ms_bucket', inTime(SERVICE)),
          rate('cancellation_latency_ms_count', SERVICE),
        ),
      },
    }),
    againstYesterday(SERVICE, 8),
  ];
  const built = frame('overview', 'Overview', 'What services keep doing after their clients have gone.');
  for (const panel of panels) built.withPanel(panel);
  return built.withRow(
    foldedRow('Stopped, shared, background and unowned work', [...besideWaste(SERVICE, 'job'), ...unowned()]),
  );
}
