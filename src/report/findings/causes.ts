import type { TaskView } from '../../ledger/views';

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
  | 'threadpool'
  | 'drain'
  | 'unseen'
  | 'not-released'
  | 'left-open'
  | 'unread-body'
  | 'listener'
  | 'subscription'
  | 'background';

/** Why an orphan runs on. */
export function causeOf(task: TaskView): Cause {
  const { kind, signal } = task;
  if (task.isHolding && kind !== 'http') return heldCauseOf(task);
  if (task.isWrite) return 'write';
  if (kind === 'handler') return task.target === 'drain' ? 'drain' : 'unseen';
  if (kind === 'interval') return 'never-cleared';
  if (kind === 'timer') return signal === 'passed' ? 'signal-not-aborted' : 'slept';
  if (kind === 'threadpool') return kind;
  if (kind === 'job') return 'ignored-signal';
  if ((task.continues?.isLate ? task.continues : task).beganAfterCancel) return 'began-after';
  if (kind === 'spawn') return 'ignored-signal';
  if (kind === 'db' || kind === 'pool') return 'query';
  if (kind === 'worker' || kind === 'socket') return kind;
  if (kind === 'process') return signal === 'passed' ? 'signal-not-aborted' : 'process';
  // SDKs add a signal of their own for timeouts, so what they pass says nothing of the user's code.
  if (signal === 'unknown' || task.origin?.inLibrary) return 'library-call';
  return signal === 'none' ? 'no-signal' : 'signal-not-aborted';
}

/** Why something is left held. */
export function heldCauseOf({ kind }: TaskView): Cause {
  if (kind === 'listener' || kind === 'subscription') return kind;
  return kind === 'stream'
    ? 'left-open'
    : kind === 'http'
      ? 'unread-body'
      : kind === 'websocket'
        ? 'session'
        : 'not-released';
}
