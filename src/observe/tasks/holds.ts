import type { Task } from '../../ledger/task';
import type { TaskKind } from '../../ledger/types';
import type { Context } from '../../runtime/context/context';
import { newTask, openTask } from './open';
import { noteStarted } from './started-once';

/** Opens a task for something that the request has to give back, and holds for as long as `isHeld` says. */
export function hold(
  context: Context,
  kind: TaskKind,
  target: string,
  isHeld: (task: Task) => boolean,
  mode: 'held' | 'flowing' = 'held',
): Task | undefined {
  const task = newTask(context, kind, target, mode);
  task.watcher = { poll: () => void (isHeld(task) || (mode === 'held' ? task.end('finished') : task.discard())) };
  if (mode === 'held') noteStarted(task);
  return openTask(task);
}
