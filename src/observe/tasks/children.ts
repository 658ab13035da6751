import type { Breaker } from '../../base/diagnostics/breaker';
import type { Task } from '../../ledger/task';
import { watchedContext } from '../../runtime/context/context';
import { intercept } from '../../runtime/patching/patch';
import { newTask, openTask } from './open';
import { callerContext } from './unowned';

/** A child that is unref'd is meant to outlive whoever started it. */
export function startChild(breaker: Breaker, kind: 'process' | 'worker', child: object): Task | undefined {
  const context = kind === 'process' ? callerContext() : watchedContext();
  const task = context && openTask(newTask(context, kind, kind));
  if (task)
    intercept(
      child,
      'unref',
      breaker.guard(() => task.discard()),
    );
  return task;
}
