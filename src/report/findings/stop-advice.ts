import { config } from '../../base/config';
import { asPattern, matcher } from '../../base/text/patterns';
import { printable } from '../../base/text/printable';
import type { TaskView } from '../../ledger/views';
import { isClosing } from '../../observe/sql/verbs';
import { couldStop } from '../../stop/facts';
import { formatStopSetting, type StopSetting } from '../stop-setting';

const MAX_WRITES = 5;

/** How stop mode would end a finding, and at what risk. */
export interface StopAdvice {
  setting: string;
  /** What the request was seen to write afterwards, such as "INSERT on postgresql". */
  thenWrites: string[];
}

const isStoppedRoute = matcher(config.stop);

/** The present settings, with this route and these kinds added. */
export const widenedStop = (route: string, kinds: string[]): StopSetting => ({
  routes: isStoppedRoute(route) ? config.stop : [...config.stop, asPattern(printable(route))],
  kinds: [...new Set([...config.stopKinds, ...kinds])],
  reads: config.stopReads,
});

export function stopSettingIfReads({ request, target }: TaskView): string {
  const setting = widenedStop(request.route, ['http']);
  return formatStopSetting({
    ...setting,
    reads: [...new Set([...setting.reads, printable(target).replaceAll(',', '*')])],
  });
}

const stoppable = new WeakSet<TaskView>();

/** False if no setting would stop the task, or if the present ones are meant to. An ended task keeps its last answer. */
export function needsStopSetting(task: TaskView): boolean {
  const isSet = isStoppedRoute(task.request.route) && config.stopKinds.some((one) => one === task.kind);
  if (!isSet && couldStop(task)) stoppable.add(task);
  return stoppable.has(task);
}

export const stopAdviceOn = (task: TaskView): StopAdvice | undefined =>
  needsStopSetting(task)
    ? { setting: formatStopSetting(widenedStop(task.request.route, [task.kind])), thenWrites: [] }
    : undefined;

export function writesAfter({ endedAt = Infinity, cancellation }: TaskView): string[] {
  return [...cancellation.orphanTasks, ...(cancellation.others ?? []), ...cancellation.tasks]
    .filter((task) => task.startedAt >= endedAt && task.isWrite && !isClosing(task.operation))
    .map(({ operation, target }) => `${printable(operation ?? 'a call', 20)} on ${printable(target)}`);
}

export const addStopAdvice = (a: StopAdvice | undefined, b: StopAdvice | undefined): StopAdvice | undefined =>
  a && b && (b.thenWrites.length > 0 || b.setting !== a.setting)
    ? { setting: b.setting, thenWrites: [...new Set([...a.thenWrites, ...b.thenWrites])].slice(0, MAX_WRITES) }
    : (a ?? b);

export const describeStop = ({ setting, thenWrites }: StopAdvice): string =>
  `With no change of code, \`${setting}\` stops it.${thenWrites.length > 0 ? ` The request then writes: ${thenWrites.join(', ')}. A stop would skip that.` : ''}`;
