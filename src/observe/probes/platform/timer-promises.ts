import type { Plan } from '../../../kernel/call';
import { endCall } from '../../../kernel/ending';
import { defineProbe, type Probe } from '../../../kernel/probe';
import type { Task } from '../../../ledger/task';
import { watchedContext } from '../../../runtime/context/context';
import { newTask, openTask } from '../../tasks/open';
import { noteStarted } from '../../tasks/started-once';

type Options = { signal?: AbortSignal; ref?: boolean } | undefined;

function start(kind: 'timer' | 'interval', delay: unknown, options: Options): Task | undefined {
  const context = watchedContext();
  if (context?.mode !== 'work' || context.request!.state === 'completed') return undefined;
  if (options?.ref === false || options?.signal?.aborted) return undefined;
  const task =
    kind === 'timer'
      ? newTask(context, kind, 'setTimeout', 'waiting')
      : newTask(context, kind, 'setInterval', 'ticking');
  task.dueAt = task.startedAt + ((typeof delay === 'number' && delay) || 1);
  task.operation = 'promise';
  task.signal = options?.signal ? 'passed' : 'none';
  if (kind === 'interval') noteStarted(task);
  return openTask(task);
}

function sleep(delay: unknown, options: Options): Plan | undefined {
  const task = start('timer', delay, options);
  return task && { task };
}

/** The interval starts at the iterator's first `next()`. */
function watchTicks(_: unknown, [delay, , options]: unknown[], ticks: object): void {
  if (!watchedContext()) return;
  let task: Task | undefined | null = null;
  const answered = (error: unknown, step: unknown): void =>
    error || (step as IteratorResult<unknown>).done ? endCall(task!, error) : task!.tick();
  probe.wrap(ticks, 'next', () => {
    if (task === null) task = start('interval', delay, options as Options);
    return task && { answered };
  });
  probe.tap(ticks, 'return', () => task?.end('aborted'));
}

export const probe: Probe = defineProbe({
  name: 'timers',
  install() {
    probe.takeOver('sleep', (_, args) => sleep(args[0], args[2]));
    probe.takeOver('wait', (_, args) => sleep(args[0], args[1]));
    probe.takeOver('ticks', { after: watchTicks });
  },
});
