import type { Task } from '../ledger/task';
import type { TaskView } from '../ledger/views';

/**
 * Why an abort cannot be vouched for: it is not sure what the task is, the request still uses it, or its caller may
 * take the error for an empty answer.
 */
export type Doubt = 'unproven' | 'in-use' | 'may-look-empty';

/** The way to end one sort of task. */
export interface Abortable {
  /** Fails the task with this error, in a way that its caller cannot take for success. */
  abort(task: Task, error: Error): void;
  doubt?(task: TaskView): Doubt | undefined;
  /** False while the task is between two states, and can be neither aborted nor judged. */
  isReady?(task: Task): boolean;
  /** Its work may go on after `abort`, which therefore counts only once the task has ended as `aborted`. */
  endsLater?: boolean;
}

/** Asks about a call that is yet to be sent. If it must not be, `fail` is called on a later turn. It does not throw. */
export type Refuses = (task: Task, fail: (error: Error) => void) => boolean | undefined;

/** For a task whose watcher is a plain object. The ledger lets go of both when the task ends. */
export function attach(task: Task, abortable: Abortable | undefined): void {
  task.watcher = { ...task.watcher, abortable } as object;
}

export const attachedTo = ({ watcher }: TaskView): Abortable | undefined =>
  (watcher as { abortable?: Abortable } | undefined)?.abortable;
