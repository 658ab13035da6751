import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';
import { againstYesterday, besideWaste, heldChart } from './beside-waste';
import { linesToFix } from './findings';
import { foldedRow, frame, labelVariable } from './frame';
import { headline } from './headline';
import { buckets, chart, figure, GRACE_MS, ranking } from './panels';
import { orNone, orZero, percentile, quantile, rate, ROUTE, SERVICE, total } from './promql';

// Jaeger takes times in microseconds.
const TRACES =
  '${jaeger:raw}/search?service=${service:percentencode}&operation=post-cancel&start=${__from}000&end=${__to}000&tags=%7B%22postcancel.route%22%3A%22${route:percentencode}%22%7D';

export function route(): dashboard.DashboardBuilder {
  const latency = (q: number): string => percentile(q, 'cancellation_latency_ms', ROUTE);
  const panels = [
    ...headline(ROUTE),
    linesToFix(ROUTE).height(6),
    ranking({
      title: 'Task time by kind and target',
      description: "Orphans' time after the cancel, summed over the time range.",
      unit: 's',
      width: 8,
      queries: { '{{kind}} {{target}}': total('post_cancel_task_seconds_total', ROUTE, 'kind, target') },
    }).height(8),
    buckets({
      title: 'Post-cancel work of each request',
      description: 'How long cancelled requests went on working. A fixed route stays in the lowest rows.',
      unit: 'ms',
      width: 8,
      queries: { '{{le}}': rate('post_cancel_work_ms_bucket', ROUTE, 'le') },
    }),
    againstYesterday(ROUTE, 8),
    chart({
      title: 'Waste, kept work and CPU',
      description:
        'Seconds of work for each second. Kept work is meant to outlive the client, and is not waste. CPU is a lower bound.',
      unit: 's',
      width: 8,
      queries: {
        waste: orZero(rate('post_cancel_task_seconds_total', ROUTE)),
        kept: orZero(rate('post_cancel_kept_seconds_total', ROUTE)),
        'CPU, at least': orZero(rate('post_cancel_cpu_seconds_total', ROUTE)),
      },
    }),
    chart({
      title: 'New orphans by kind',
      description: 'Tasks found at work after the grace period, each second.',
      unit: 'cps',
      width: 8,
      queries: { '{{kind}}': orNone(rate('orphaned_tasks_detected_total', ROUTE, 'kind'), 'kind') },
    }),
    heldChart(ROUTE, 'kind', 8),
    figure(
      {
        title: 'Cancellation latency',
        description: `The time that a task running at a cancel took to end, over the time range. The aim is under ${GRACE_MS} ms.`,
        unit: 'ms',
        width: 8,
        queries: { p50: latency(0.5), p95: latency(0.95), p99: latency(0.99) },
      },
      GRACE_MS,
    ).height(8),
    chart(
      {
        title: 'Cancellation latency, p95',
        description: 'By kind of task and by how it ended. A task that finished was never told to stop.',
        unit: 'ms',
        width: 8,
        queries: { '{{kind}} {{outcome}}': quantile(0.95, 'cancellation_latency_ms', ROUTE, 'kind, outcome') },
      },
      GRACE_MS,
    ),
    figure(
      {
        title: 'Lasting leaks and blind spots',
        description:
          "This route's orphans that reached the watch limit and connections never released, in the time range, and the service's probes that are off.",
        unit: 'short',
        width: 8,
        queries: {
          'never ended': orZero(total('orphaned_tasks_expired_total', ROUTE)),
          'never released': orZero(total('post_cancel_unreleased_connections_total', ROUTE)),
          'probes off': orZero(`count(sum by (probe) (post_cancel_probes_off{${SERVICE}}) > 0)`),
        },
      },
      1,
    ).height(8),
  ];
  const rarer = [
    ...besideWaste(ROUTE, 'kind'),
    chart({
      title: 'Agent errors',
      description: 'Faults in the agent, for the whole service. A probe that fails is switched off.',
      unit: 'cps',
      width: 12,
      queries: { '{{source}}': rate('post_cancel_agent_errors_total', SERVICE, 'source') },
    }),
    chart({
      title: 'Data dropped by the agent',
      description:
        'What its limits cut, for the whole service. Dropped requests and tasks make the other figures too low.',
      unit: 'cps',
      width: 12,
      queries: { '{{source}}': rate('post_cancel_dropped_total', SERVICE, 'source') },
    }),
  ];
  const built = frame('route', 'Route', 'What one route keeps doing after its clients have gone.')
    .withVariable(labelVariable('route', `post_cancel_requests_total{${SERVICE}, outcome!="completed"}`))
    .withVariable(new dashboard.TextBoxVariableBuilder('jaeger').label('Jaeger').defaultValue('http://localhost:16686'))
    .withVariable(
      new dashboard.TextBoxVariableBuilder('service').label('Traced service').defaultValue('postcancel-demo'),
    )
    .link(
      new dashboard.DashboardLinkBuilder('Traces of this route')
        .type(dashboard.DashboardLinkType.Link)
        .url(TRACES)
        .targetBlank(true),
    );
  for (const panel of panels) built.withPanel(panel);
  return built.withRow(foldedRow("Stopped, shared and background work, and the agent's health", rarer));
}
