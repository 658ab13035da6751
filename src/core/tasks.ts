import { Task } from '../ledger/task';
import type { TaskKind, TaskMode } from '../ledger/types';
import { deservesStack } from '../sites/sampling';
import { Stack } from '../sites/stack';
import { trailTo } from '../sites/trail';
import { ledger } from './books';
import { now } from './clock';
import type { Context } from './context';

/** A task for the context's request. Fill in what else is known of it, then pass it to `openTask`. */
export function newTask(context: Context, kind: TaskKind, target: string, mode: TaskMode = 'running'): Task {
  const task = new Task(context.request!, kind, target, mode, now(), context.task);
  task.keptByScope = context.mode === 'kept';
  return task;
}

/** Notes where the task is being started or taken up again, if that is worth a stack trace. */
export function locate(task: Task): void {
  if (!task.keptByScope && deservesStack(task)) task.origin = new Stack(task.origin ?? trailTo(task), locate);
}

/** Undefined if the task is not watched: its request has completed, or a limit was reached. */
export function openTask(task: Task): Task | undefined {
  if (!task.origin) locate(task);
  return ledger.open(task) ? task : undefined;
}
