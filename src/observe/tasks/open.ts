import { now } from '../../base/time/now';
import type { Plan } from '../../kernel/call';
import { type RequestRecord, Task } from '../../ledger/task';
import type { Origin, TaskKind, TaskMode } from '../../ledger/types';
import type { Context } from '../../runtime/context/context';
import { ledger } from '../../runtime/ledger';
import { activity, callLog } from '../ports';
import { traceTo } from '../sites/async-trace';
import { deservesStack } from '../sites/sampling';
import { Stack } from '../sites/stack';
import { noteSent } from './effects';
import { isUnowned } from './unowned';

/** A task for the context's request. Fill in what else is known of it, then pass it to `openTask`. */
export function newTask(context: Context, kind: TaskKind, target: string, mode: TaskMode = 'running'): Task {
  const task = new Task(context.request!, kind, target, mode, now(), context.task);
  task.keptByScope = context.mode === 'kept';
  return task;
}

/** Where a task is being started, if that is worth a stack trace. Frames from `entry` inwards are left out. */
export function originOf(
  request: RequestRecord,
  kept: boolean,
  kind: TaskKind,
  time: number,
  entry: CallableFunction,
  earlier?: Origin,
): Origin | undefined {
  const isWanted = isUnowned(request) ? callLog !== undefined : deservesStack(request, kind, time);
  return !kept && isWanted ? new Stack(earlier ?? traceTo(request), entry).readSoon(request) : earlier;
}

/** Undefined if the task is not watched: its request has completed, or a limit was reached. */
export function openLocatedTask(task: Task): Task | undefined {
  noteSent(task);
  if (!isUnowned(task.request)) activity?.taskBegan(task);
  return ledger.open(task) ? task : undefined;
}

/** Like `openLocatedTask`, for a task whose call site is that of this call. */
export function openTask(task: Task): Task | undefined {
  task.origin ??= originOf(task.request, task.keptByScope, task.kind, task.startedAt, openTask);
  return openLocatedTask(task);
}

/** The plan for a call that a library hands to something shared, such as a browser. Its inner steps are no tasks. */
export const delegate = (context: Context, task: Task): Plan | undefined =>
  openTask(task) && { task, context: context.as('library') };

/** Closing what a request has opened is its cleanup, and so kept work. */
export const asCleanup = (task: Task): Task => Object.assign(task, { keptByScope: true, statedEffect: 'read' });
