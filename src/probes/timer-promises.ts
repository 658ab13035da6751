import timerPromises from 'node:timers/promises';
import { watchedContext } from '../core/context';
import { intercept, patch } from '../core/patch';
import { newTask, openTask } from '../core/tasks';
import type { Task } from '../ledger/task';
import { follow, isAbortError, isThenable } from './follow';
import { fuse } from './timers';

type Options = { signal?: AbortSignal; ref?: boolean } | undefined;

const start = fuse.opener((kind: 'timer' | 'interval', delay: unknown, options: Options) => {
  const context = watchedContext();
  if (context?.mode !== 'work' || options?.ref === false || options?.signal?.aborted) return undefined;
  const task =
    kind === 'timer'
      ? newTask(context, kind, 'setTimeout', 'waiting')
      : newTask(context, kind, 'setInterval', 'ticking');
  task.dueAt = task.startedAt + (Number(delay) || 1);
  task.signal = options?.signal ? 'passed' : 'none';
  return openTask(task);
});

const end = fuse.guard((task: Task, failed: boolean, result: unknown) => {
  task.end(!failed ? 'finished' : isAbortError(result) ? 'aborted' : 'failed');
});

function patchSleep(target: object, name: string, optionsAt: number): void {
  patch(
    target,
    name,
    (sleep) =>
      function (...args) {
        const promise: unknown = Reflect.apply(sleep, this, args);
        if (!isThenable(promise)) return promise;
        const task = start('timer', args[0], args[optionsAt]);
        return task ? follow(promise, (failed, result) => end(task, failed, result)) : promise;
      },
  );
}

const stepped = fuse.guard((task: Task, failed: boolean, result: unknown) => {
  if (failed || (result as IteratorResult<unknown>).done) end(task, failed, result);
  else task.request.aftermath?.ticked(task);
});

/** The interval starts at the iterator's first `next()`. */
function watchTicks(ticks: AsyncIterator<unknown>, delay: unknown, options: Options): void {
  let task: Task | undefined | null = null;
  patch(
    ticks,
    'next',
    (next) =>
      function (...args) {
        if (task === null) task = start('interval', delay, options);
        const running = task;
        const step = Reflect.apply(next, this, args) as Promise<unknown>;
        return running ? follow(step, (failed, result) => stepped(running, failed, result)) : step;
      },
  );
  intercept(
    ticks,
    'return',
    fuse.guard(() => task?.end('aborted')),
  );
}

export function probeTimerPromises(): void {
  patchSleep(timerPromises, 'setTimeout', 2);
  patchSleep(Object.getPrototypeOf(timerPromises.scheduler) as object, 'wait', 1);
  patch(
    timerPromises,
    'setInterval',
    (setInterval) =>
      function (...args) {
        const ticks = Reflect.apply(setInterval, this, args) as AsyncIterator<unknown>;
        if (watchedContext()) fuse.guard(watchTicks)(ticks, args[0], args[2]);
        return ticks;
      },
  );
}
