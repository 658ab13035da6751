import * as common from '@grafana/grafana-foundation-sdk/common';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as table from '@grafana/grafana-foundation-sdk/table';
import type { Cause } from '../../src/report/findings/causes';
import { fill, routeUrl } from './panels';
import { total } from './promql';

/** Short enough for a cell. An agent's own findings have the full advice. */
const ADVICE: Record<Cause, string> = {
  'no-signal': 'Pass currentScope().signal to the call',
  'signal-not-aborted': 'Pass a signal that aborts when the client leaves',
  'library-call': 'If the library takes a signal, pass currentScope().signal',
  'began-after': 'Check the signal before each step or retry',
  'ignored-signal': 'Pass the signal to all that the task awaits',
  write: 'It may change something: keep() it, or set POSTCANCEL_KEEP',
  shared: 'Others need it: keep() it, or bind the job to its caller',
  query: 'Use withSignal with pg, mysql2, Knex or Kysely, or a timeout',
  socket: 'Destroy it in cleanup if it is its own, or set a timeout',
  session: 'Close the WebSocket in onCleanup',
  'never-cleared': 'Clear the interval in onCleanup',
  slept: 'Sleep with timers/promises and the signal',
  process: "Pass the signal, or end a wrapper's whole group",
  worker: 'Terminate the worker, or pass the signal to its pool',
  'remote-job': "Call the provider's cancel endpoint in onCleanup",
  browser: 'Close the page in onCleanup',
  'open-cursor': 'Use pipeline(), or close the cursor in onCleanup',
  threadpool: 'Split the job, and check the signal between parts',
  drain: 'Wait for drain with the signal, or use pipeline()',
  stuck: 'End the wait when the signal aborts',
  unseen: "Check the signal between the handler's steps",
  'not-released': 'Release the connection in a finally',
  'left-open': 'Use pipeline() in place of your own pipe()',
  'unread-body': 'Pass the signal, or destroy the body',
  listener: 'Remove the listener in onCleanup',
  subscription: 'Unsubscribe in onCleanup',
  background: 'keep() it, or abort it once the winner is in',
};

const COLUMNS = {
  route: 'Route',
  kind: 'Kind',
  target: 'Target',
  site: 'Line',
  'Value #A': 'Task time',
  'Value #B': 'LLM cost',
  cause: 'Cause',
  advice: 'Advice',
};
/** The end of a path says most, and is what a narrow cell would cut off. */
const LONG_PATH = '^/.*/([^/]+/[^/]+/[^/]+)$';
const WIDTHS = { Route: 160, Kind: 80, Target: 160, 'Task time': 100, 'LLM cost': 100, Cause: 140, Advice: 460 };

/** The worst findings of every instance, as one table. */
export function linesToMend(matchers: string): table.PanelBuilder {
  const LINE = 'route, target, site';
  const seconds = (by: string): string => total('post_cancel_finding_seconds_total', matchers, by);
  const worst = `topk(20, ${seconds(LINE)} > 0)`;
  // A line has one row, with all its time, under the kind and the cause that have the most.
  const main = `topk by (${LINE}) (1, ${seconds(`${LINE}, kind, cause`)})`;
  const time = `0 * ${main} + on (${LINE}) group_left () ${worst}`;
  const cost = `${total('post_cancel_finding_cost_usd_total', matchers, LINE)} and on (${LINE}) ${worst}`;
  const panel = {
    title: 'Lines to fix',
    description:
      "The 20 worst findings of all instances, by orphans' task time in the time range. On a busy route, the split between lines is an estimate. For a line in a dependency, look for a timeout or an abort option in its settings.",
    unit: 's',
    width: 24,
    queries: { findings: `sort_desc(label_join(${time}, "advice", "", "cause"))`, cost },
  };
  const advice = Object.fromEntries(Object.entries(ADVICE).map(([cause, text]) => [cause, { text }]));
  const built = fill(new table.PanelBuilder(), panel, 8, (query) =>
    query.instant().format(prometheus.PromQueryFormat.Table),
  )
    .noValue('None')
    .sortBy([new common.TableSortByFieldStateBuilder().displayName(COLUMNS['Value #A']).desc(true)])
    .withTransformation({ id: 'merge', options: {} })
    .withTransformation({
      id: 'organize',
      options: {
        excludeByName: { Time: true },
        indexByName: Object.fromEntries(Object.keys(COLUMNS).map((name, index) => [name, index])),
        renameByName: COLUMNS,
      },
    })
    .overrideByName('Route', [{ id: 'links', value: [{ title: 'Open this route', url: routeUrl('__value.raw') }] }])
    .overrideByName('Line', [
      { id: 'mappings', value: [{ type: 'regex', options: { pattern: LONG_PATH, result: { text: '$1' } } }] },
    ])
    .overrideByName('LLM cost', [
      { id: 'unit', value: 'currencyUSD' },
      { id: 'noValue', value: '–' },
    ])
    .overrideByName('Advice', [{ id: 'mappings', value: [{ type: 'value', options: advice }] }]);
  for (const [name, value] of Object.entries(WIDTHS)) built.overrideByName(name, [{ id: 'custom.width', value }]);
  return built;
}
