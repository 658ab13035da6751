import type { TaskKind } from '../../ledger/types';
import type { TaskView } from '../../ledger/views';
import { hasReport } from './downstream';

export type Cause =
  | 'no-signal'
  | 'signal-not-aborted'
  | 'library-call'
  | 'began-after'
  | 'ignored-signal'
  | 'write'
  | 'shared'
  | 'query'
  | 'socket'
  | 'session'
  | 'never-cleared'
  | 'slept'
  | 'process'
  | 'worker'
  | 'browser'
  | 'remote-job'
  | 'open-cursor'
  | 'threadpool'
  | 'drain'
  | 'stuck'
  | 'upload'
  | 'unseen'
  | 'not-released'
  | 'left-open'
  | 'unread-body'
  | 'listener'
  | 'subscription'
  | 'background';

/** Why an orphan runs on. */
export function causeOf(task: TaskView): Cause {
  const { kind, origin } = task;
  // A library adds a signal of its own for its timeouts, and that says nothing of the user's code.
  const isUsers = task.signal === 'passed' && origin?.inLibrary === false;
  if (task.hint === 'remote-job') return task.hint;
  if (task.isHolding && kind !== 'http' && task.hint !== 'cursor') return heldCauseOf(task);
  if (task.hint === 'read-in-transaction') return 'query';
  if (hasReport(task.downstream) ? task.downstream.wrote : task.isWrite) return 'write';
  if (kind === 'handler') return 'unseen';
  if (kind === 'interval') return 'never-cleared';
  if (kind === 'timer') return isUsers ? 'signal-not-aborted' : 'slept';
  if (kind === 'threadpool') return kind;
  if (kind === 'job') return 'ignored-signal';
  if ((task.continues?.isLate ? task.continues : task).beganAfterCancel) return 'began-after';
  if (kind === 'spawn') return 'ignored-signal';
  if (kind === 'db' || kind === 'pool') return 'query';
  if (kind === 'browser' || kind === 'socket') return kind;
  if (kind === 'process' || kind === 'worker')
    return isUsers && task.hint !== 'descendants' ? 'signal-not-aborted' : kind;
  if (isUsers) return 'signal-not-aborted';
  return task.signal === 'none' && !origin?.inLibrary ? 'no-signal' : 'library-call';
}

const HELD_CAUSES: Partial<Record<TaskKind, Cause>> = {
  listener: 'listener',
  subscription: 'subscription',
  stream: 'left-open',
  http: 'unread-body',
  websocket: 'session',
  process: 'process',
  worker: 'worker',
};

/** Why something is left held. A connection that has a cursor open on it is held by that cursor. */
export function heldCauseOf({ kind, hint, target, cancellation }: TaskView): Cause {
  if (hint === 'remote-job') return hint;
  if (kind === 'handler') return target === 'drain' || target === 'upload' ? target : 'stuck';
  const hasCursor =
    hint === 'cursor' || cancellation.tasks.some((task) => task.hint === 'cursor' && task.target === target);
  return HELD_CAUSES[kind] ?? (hasCursor ? 'open-cursor' : 'not-released');
}
