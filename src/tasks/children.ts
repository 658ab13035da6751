import { watchedContext } from '../context/context';
import type { Fuse } from '../diagnostics/fuse';
import type { Task } from '../ledger/task';
import { intercept } from '../patching/patch';
import { newTask, openTask } from './open';

/** A child that is unref'd is meant to outlive whoever started it. */
export function startChild(fuse: Fuse, kind: 'process' | 'worker', child: object): Task | undefined {
  const context = watchedContext();
  const task = context && openTask(newTask(context, kind, kind));
  if (task)
    intercept(
      child,
      'unref',
      fuse.guard(() => task.discard()),
    );
  return task;
}
