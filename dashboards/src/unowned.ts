import type * as bargauge from '@grafana/grafana-foundation-sdk/bargauge';
import type * as stat from '@grafana/grafana-foundation-sdk/stat';
import { figure, ranking } from './panels';
import { orZero, SERVICE, total } from './promql';

const SECONDS = 'post_cancel_unowned_task_seconds_total';
const description =
  'Calls made outside every request, such as by a worker loop. The agent cannot tell whether their clients had gone, so they are in no other figure. To give a job an owner, wrap it in AsyncResource.bind as the request queues it, or use the relay.';

export const unowned = (): [stat.PanelBuilder, bargauge.PanelBuilder] => [
  figure({
    title: 'Time of unowned calls',
    description,
    unit: 's',
    width: 8,
    queries: { time: orZero(total(SECONDS, SERVICE)) },
  }).height(10),
  ranking({
    title: 'Targets of unowned calls',
    description,
    unit: 's',
    width: 16,
    queries: { '{{job}}: {{kind}} {{target}}': total(SECONDS, SERVICE, 'job, kind, target') },
  }),
];
