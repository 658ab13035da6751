import type { ChildProcess } from 'node:child_process';
import { settlesWithin } from '../../runtime/clock';
import { backgroundFindings, findings } from '../findings/store';
import { models, OTHER, routes, targets, unownedTargets } from '../labels';
import { families } from '../metrics/catalogue';
import type { Family, Series } from '../metrics/family';
import type { CheckState } from '../timelines/checks';
import { remember } from '../timelines/recent';
import { type Change, type Message, send, type Update } from './messages';

/** A worker that is busy for longer shows as of its last update. */
const ANSWER_WITHIN_MS = 1000;

interface Worker {
  /** What it has put into each gauge, to be taken out when it goes. Its counts stay. */
  gauges: Map<string, { series: Series; value: number }>;
  questions: Map<number, (checks: Update['checks']) => void>;
}

const workers = new Map<ChildProcess, Worker>();
let lastQuestion = 0;

/** Each worker has capped its labels, but together they could pass the caps. */
function capped({ labelNames }: Family, index: number, value: string, update: Update): string {
  const name = labelNames[index];
  if (value === OTHER) return value;
  if (name === 'target' && !labelNames.includes('route')) return unownedTargets.of(value);
  if (name === 'route') return routes.of(value, update.templates.includes(value) ? 'template' : 'path', true);
  return name === 'target' ? targets.of(value) : name === 'model' ? models.of(value) : value;
}

function mergeSeries(worker: Worker, family: Family, { labels, values }: Change, update: Update): void {
  const key = [family.name, ...labels].join('\n');
  const share = worker.gauges.get(key);
  const series = share?.series ?? family.at(labels.map((value, index) => capped(family, index, value, update)));
  if (share) series.values[0]! -= share.value;
  if (family.type === 'gauge') worker.gauges.set(key, { series, value: values[0]! });
  if (values.length === series.values.length)
    for (const [index, value] of values.entries()) series.values[index]! += value;
}

function merge(worker: Worker, update: Update): void {
  for (const family of families)
    for (const series of update.metrics[family.name] ?? []) mergeSeries(worker, family, series, update);
  for (const part of update.findings) findings.add(part.place, part);
  for (const part of update.background) backgroundFindings.add(part.place, part);
  for (const [route, timelines] of update.recent) for (const timeline of timelines) remember(route, timeline);
}

function leave(child: ChildProcess): void {
  const worker = workers.get(child);
  workers.delete(child);
  for (const { series, value } of worker?.gauges.values() ?? []) series.values[0]! -= value;
  for (const answer of worker?.questions.values() ?? []) answer({});
}

export function welcome(child: ChildProcess): void {
  workers.set(child, { gauges: new Map(), questions: new Map() });
  child.once('disconnect', () => leave(child)).once('close', () => leave(child));
  send(child, { type: 'welcome' });
}

export function receive(child: ChildProcess, { id, update }: Message & { type: 'update' }): void {
  const worker = workers.get(child);
  if (!worker) return;
  merge(worker, update);
  if (id !== undefined) worker.questions.get(id)?.(update.checks);
}

/** Asks every worker for its latest figures. */
export async function gather(checkIds: string[]): Promise<Record<string, CheckState>> {
  const id = ++lastQuestion;
  const checks: Record<string, CheckState> = {};
  const answers = [...workers].map(async ([child, { questions }]) => {
    const answer = new Promise<Update['checks']>((resolve) => questions.set(id, resolve));
    send(child, { type: 'ask', id, checkIds });
    if (await settlesWithin(answer, ANSWER_WITHIN_MS)) Object.assign(checks, await answer);
    questions.delete(id);
  });
  await Promise.all(answers);
  return checks;
}
