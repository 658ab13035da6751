import type * as bargauge from '@grafana/grafana-foundation-sdk/bargauge';
import type * as stat from '@grafana/grafana-foundation-sdk/stat';
import { figure, ranking } from './panels';
import { orZero, SERVICE, share, total } from './promql';

export const stoppedAndSpared = (): [stat.PanelBuilder, bargauge.PanelBuilder] => [
  figure({
    title: 'Stop mode',
    description:
      'Tasks that it stopped, and tasks that it covered and left to run. Two zeros mean that there was nothing to stop.',
    unit: 'short',
    width: 8,
    queries: {
      stopped: orZero(total('post_cancel_stopped_total', SERVICE)),
      'not safe to stop': orZero(total('post_cancel_stop_spared_total', SERVICE)),
    },
  }).height(10),
  ranking({
    title: 'Why tasks were not safe to stop',
    description:
      'Stop mode stops only what it knows to be safe. docs/stopping.md explains each reason. For others-waiting, post_cancel_stop_waiting_total names the idle route, which POSTCANCEL_STOP_NOT_WAITING can rule out.',
    unit: 'short',
    width: 16,
    queries: {
      '{{job}} {{route}} {{kind}}: {{reason}}': total(
        'post_cancel_stop_spared_total',
        SERVICE,
        'job, route, kind, reason',
      ),
    },
  }).noValue('None spared'),
];

export function stopTrial(): bargauge.PanelBuilder[] {
  const each = (metric: string): Record<string, string> => ({
    '{{job}} {{route}} {{group}}': share(
      total(`post_cancel_stop_trial_${metric}_total`, SERVICE, 'job, route, group'),
      total('post_cancel_stop_trial_requests_total', SERVICE, 'job, route, group'),
    ),
  });
  const panels = [
    ranking({
      title: 'Stop trial: avoidable spend for each cancel',
      description:
        'With POSTCANCEL_STOP_PERCENT below 100: the stopped requests beside those that were only measured. What a provider bills regardless is in neither.',
      unit: 'currencyUSD',
      width: 12,
      queries: each('cost_usd'),
    }),
    ranking({
      title: 'Stop trial: work for each cancel',
      description: 'The mean post-cancel work of the same two groups.',
      unit: 's',
      width: 12,
      queries: each('work_seconds'),
    }),
  ];
  return panels.map((panel) => panel.noValue('No trial'));
}
