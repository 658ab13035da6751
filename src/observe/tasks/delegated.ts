// A call that a library hands to something shared, such as a browser or a pool of threads. What that sends or waits for
// on the way says little, so the call itself is the task.
import type { Breaker } from '../../base/diagnostics/breaker';
import type { Task } from '../../ledger/task';
import { applyIn, type Context, watchedContext } from '../../runtime/context/context';
import { follow, isAbortError, isThenable } from '../../runtime/patching/follow';
import { patch } from '../../runtime/patching/patch';
import { openTask } from './open';

/** The task for one call, not opened yet, or undefined to leave the call alone. */
export type Describe = (context: Context, args: unknown[]) => Task | undefined;

/** Makes each call of a method that gives a promise a task, until that promise settles. */
export function patchDelegated(prototype: object, method: string, breaker: Breaker, describe: Describe): void {
  const open = breaker.whileOn((context: Context, args: unknown[]) => {
    const task = describe(context, args);
    return task && openTask(task);
  });
  const end = breaker.guard((task: Task, failed: boolean, result?: unknown) =>
    task.end(!failed ? 'finished' : isAbortError(result) ? 'aborted' : 'failed'),
  );
  patch(
    prototype,
    method,
    (original) =>
      function (...args) {
        const context = watchedContext();
        const task = context && open(context, args);
        if (!task) return Reflect.apply(original, this, args);
        let result: unknown;
        try {
          result = applyIn(context.as('library'), original, this, args);
        } finally {
          if (!isThenable(result)) end(task, result === undefined);
        }
        return isThenable(result) ? follow(result, (failed, value) => end(task, failed, value)) : result;
      },
  );
}

/** Closing what a request has opened is its cleanup, and so kept work. */
export const asCleanup = (task: Task): Task => Object.assign(task, { keptByScope: true, reads: true });
