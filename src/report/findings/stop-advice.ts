import { config } from '../../base/config';
import { matcher } from '../../base/text/patterns';
import { printable, shellWord } from '../../base/text/printable';
import type { TaskView } from '../../ledger/views';
import { isClosing } from '../../observe/sql/verbs';
import { couldStop } from '../../stop/facts';

const MAX_WRITES = 5;

/** How stop mode would end a finding, and at what risk. */
export interface StopAdvice {
  setting: string;
  /** What the request was seen to write afterwards, such as "INSERT on postgresql". */
  thenWrites: string[];
}

const isStoppedRoute = matcher(config.stop);

/** Undefined if no setting would stop the task, or if the present ones are meant to. */
export function stopAdviceOn(task: TaskView): StopAdvice | undefined {
  const { kind, request } = task;
  const isSet = isStoppedRoute(request.route) && config.stopKinds.some((one) => one === kind);
  if (isSet || !couldStop(task)) return undefined;
  const routes = isStoppedRoute(request.route)
    ? config.stop
    : [...config.stop, printable(request.route).replaceAll(',', '*')];
  const kinds = [...new Set([...config.stopKinds, kind])].join(',');
  const setting = `POSTCANCEL_STOP=${shellWord(routes.join(','))}${kinds === 'llm' ? '' : ` POSTCANCEL_STOP_KINDS=${kinds}`}`;
  return { setting, thenWrites: [] };
}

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
