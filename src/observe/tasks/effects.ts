// Whether a request has changed anything. A call counts as a write from the moment that it is sent, and only proof
// that it is a read takes that back. So no way of ending, or of never ending, can make a write be forgotten.
import { slot } from '../../ledger/slots';
import type { RequestRecord, Task } from '../../ledger/task';
import type { Effect, LazyEffect } from '../../ledger/types';
import type { CancellationView } from '../../ledger/views';
import { accountOf } from '../chain/ports';
import { activity, callLog } from '../ports';
import { isUnowned } from './unowned';

/** `likely-read` is reported as a read, and is not relied on. */
export type Verdict = 'read' | 'likely-read' | 'write';

/** Undefined while it cannot tell. Unless `isThorough`, it must be cheap, and only advice depends on it. */
type Judge = (isThorough: boolean) => Verdict | undefined;

const writesOf = slot<number>();

export function countWrite(request: RequestRecord, change = 1): void {
  writesOf.set(request, (writesOf.get(request) ?? 0) + change);
}

/** The effect of a call whose text has to be read, which most calls never need. */
export class JudgedEffect implements LazyEffect {
  #effect: Effect = 'unknown';
  #judge: Judge | undefined;

  constructor(
    private readonly task: Task,
    judge: Judge,
  ) {
    this.#judge = judge;
    countWrite(task.request);
  }

  get(isThorough = true): Effect {
    const verdict = this.#judge?.(isThorough);
    if (!verdict) return this.#effect;
    this.#judge = undefined;
    if (verdict === 'read') countWrite(this.task.request, -1);
    return (this.#effect = verdict === 'write' ? 'write' : 'read');
  }

  settle(): void {
    const { isLate, request } = this.task;
    const isWanted = isLate || activity?.needsEffects === true || accountOf.get(request) !== undefined;
    this.get(callLog !== undefined || (isWanted && !isUnowned(request)));
    this.#judge = undefined;
  }
}

/** Call it as a task's call is sent, and again if the task goes on with another. */
export function noteSent(task: Task): void {
  const { request } = task;
  callLog?.saw(task);
  if (isUnowned(request)) return;
  accountOf.get(request)?.saw(task);
  if (activity && task.mode === 'running' && request.awaitsCall && task.isWrite) activity.writeBegan(request);
  if (typeof task.statedEffect === 'string' && task.isWrite) countWrite(request);
}

/** Whether the request has sent a call that is not proven to be a read. */
export function hasWritten({ request, tasks }: CancellationView): boolean {
  for (const task of tasks) void task.effect;
  return (writesOf.get(request) ?? 0) > 0;
}
