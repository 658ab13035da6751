import type * as table from '@grafana/grafana-foundation-sdk/table';
import type { Cause } from '../../src/report/findings/causes';
import { total } from './promql';
import { type Column, rows, SERVICE_COLUMN } from './table';

/** Short enough for a cell. An agent's own findings have the full advice. */
const ADVICE: Record<Cause, string> = {
  'no-signal': 'Pass currentSignal() to the call',
  'signal-not-aborted': 'Pass a signal that aborts when the client leaves',
  'library-call': 'If the library takes a signal, pass currentSignal()',
  'began-after': 'Check the signal before each step or retry',
  'ignored-signal': 'Pass the signal to all that the task awaits',
  write: 'It may change something: keep() it, or set POSTCANCEL_KEEP',
  shared: 'Others need it: keep() it, or bind the job to its caller',
  query: 'Run it through withSignal, or set a timeout',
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
  upload: 'Use pipeline(req, parser) in place of pipe()',
  unseen: "Check the signal between the handler's steps",
  'not-released': 'Release the connection in a finally',
  'left-open': 'Use pipeline() in place of your own pipe()',
  'unread-body': 'Pass the signal, or destroy the body',
  listener: 'Remove the listener in onCleanup',
  subscription: 'Unsubscribe in onCleanup',
  background: 'keep() it, or abort it once the winner is in',
};

const COLUMNS: Record<string, Column> = {
  job: SERVICE_COLUMN,
  route: { title: 'Route', width: 130 },
  site: { title: 'Line' },
  kind: { title: 'Kind', width: 80 },
  target: { title: 'Target', width: 190 },
  'Value #A': { title: 'Task time', width: 110, unit: 's' },
  'Value #B': { title: 'LLM cost', width: 90, unit: 'currencyUSD' },
  'Value #C': { title: 'Held', width: 70, unit: 'short' },
  cause: { title: 'Cause', width: 140 },
  advice: { title: 'Advice', width: 430 },
};
/** The end of a path says most, and is what a narrow cell would cut off. */
const LONG_PATH = '^/.*/([^/]+/[^/]+/[^/]+)$';
const LINE = 'job, route, target, site';

/** The worst findings of every service, as one table. */
export function linesToFix(matchers: string): table.PanelBuilder {
  const seconds = (by: string): string => total('post_cancel_finding_seconds_total', matchers, by);
  const held = `round(topk(10, ${total('post_cancel_finding_held_total', matchers, `${LINE}, kind, cause`)} > 0))`;
  const withAdvice = (query: string): string => `label_join(${query}, "advice", "", "cause")`;
  // A line has one row, with all its time, under the kind and the cause that have the most.
  const time = `
  topk(20, ${seconds(LINE)} > 0)
  + on (${LINE}) group_left (kind, cause)
  0 * topk by (${LINE}) (1, ${seconds(`${LINE}, kind, cause`)})
  or 0 * ${held}
`;
  const cost = `${total('post_cancel_finding_cost_usd_total', matchers, LINE)}\nand topk(20, ${seconds(LINE)})`;
  const panel = {
    title: 'Lines to fix',
    description:
      "The 20 lines with the most orphans' task time in the time range, and the 10 that left the most resources held. On a busy route, the split between lines is an estimate. For a line in a dependency, look for a timeout or an abort option in its settings.",
    unit: 's',
    width: 24,
    queries: { findings: `sort_desc(${withAdvice(time)})`, cost, held: withAdvice(held) },
  };
  const advice = Object.fromEntries(Object.entries(ADVICE).map(([cause, text]) => [cause, { text }]));
  return rows(panel, COLUMNS, 'Value #A', 10)
    .overrideByName('site', [
      { id: 'mappings', value: [{ type: 'regex', options: { pattern: LONG_PATH, result: { text: '$1' } } }] },
    ])
    .overrideByName('advice', [{ id: 'mappings', value: [{ type: 'value', options: advice }] }]);
}
