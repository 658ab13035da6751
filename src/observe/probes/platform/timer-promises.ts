import type { Breaker } from '../../../base/diagnostics/breaker';
import type { Task } from '../../../ledger/task';
import { watchedContext } from '../../../runtime/context/context';
import { follow, isAbortError, isThenable } from '../../../runtime/patching/follow';
import { takeOver, type Takeover } from '../../../runtime/patching/globals';
import { intercept, patch } from '../../../runtime/patching/patch';
import { newTask, openTask } from '../../tasks/open';
import { noteStarted } from '../../tasks/started-once';

type Options = { signal?: AbortSignal; ref?: boolean } | undefined;

export function install(breaker: Breaker): void {
  const start = breaker.whileOn((kind: 'timer' | 'interval', delay: unknown, options: Options) => {
    const context = watchedContext();
    if (
      context?.mode !== 'work' ||
      context.request!.state === 'completed' ||
      options?.ref === false ||
      options?.signal?.aborted
    )
      return undefined;
    const task =
      kind === 'timer'
        ? newTask(context, kind, 'setTimeout', 'waiting')
        : newTask(context, kind, 'setInterval', 'ticking');
    task.dueAt = task.startedAt + (Number(delay) || 1);
    task.operation = 'promise';
    task.signal = options?.signal ? 'passed' : 'none';
    if (kind === 'interval') noteStarted(task);
    return openTask(task);
  });

  const end = breaker.guard((task: Task, failed: boolean, result: unknown) => {
    task.end(!failed ? 'finished' : isAbortError(result) ? 'aborted' : 'failed');
  });

  const sleeping =
    (optionsAt: number): Takeover =>
    (sleep, self, args) => {
      const promise: unknown = Reflect.apply(sleep, self, args);
      if (!isThenable(promise)) return promise;
      const task = start('timer', args[0], args[optionsAt] as Options);
      return task ? follow(promise, (failed, result) => end(task, failed, result)) : promise;
    };

  const stepped = breaker.guard((task: Task, failed: boolean, result: unknown) => {
    if (failed || (result as IteratorResult<unknown>).done) end(task, failed, result);
    else task.tick();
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
      breaker.guard(() => task?.end('aborted')),
    );
  }

  takeOver('sleep', sleeping(2));
  takeOver('wait', sleeping(1));
  takeOver('ticks', (setInterval, self, args) => {
    const ticks = Reflect.apply(setInterval, self, args) as AsyncIterator<unknown>;
    if (watchedContext()) breaker.guard(watchTicks)(ticks, args[0], args[2] as Options);
    return ticks;
  });
}
