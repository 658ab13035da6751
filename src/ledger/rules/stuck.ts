import type { CancelRecord } from '../cancel-record';
import type { Task, TaskWatcher } from '../task';
import { mayStallHandler } from './closing';
import { mayBeAsleepOn } from './sleeps';

/** What a handler that can never go on is waiting for: the rest of an upload, or any other promise. */
export type Wait = 'upload' | 'promise';

/** Its handler has not returned, and nothing that the agent can see will wake it. */
const waitsForNothing = (record: CancelRecord, quietMs: number): boolean =>
  record.awaitsHandler &&
  record.overdue === 0 &&
  !record.tasks.some(
    (task) =>
      !task.isHolding && task.mode !== 'ticking' && (task.mode !== 'waiting' || mayBeAsleepOn(record, task, quietMs)),
  );

/** A handler that was collected is stuck for sure. So is one that has shown no life since its upload broke off. */
export function waitOfStuckHandler(record: CancelRecord, now: number, quietMs: number): Wait | undefined {
  const { handlers, uploadBrokeOff, livedAt } = record;
  if (handlers.isStuck) return uploadBrokeOff ? 'upload' : 'promise';
  const isQuiet = uploadBrokeOff && now >= Math.max(record.quietSince, livedAt) + quietMs;
  return isQuiet && waitsForNothing(record, quietMs) ? 'upload' : undefined;
}

/** At the watch limit, a handler that nothing else accounts for must not pass for one that has stopped. */
export const isStuckAtLimit = (record: CancelRecord, now: number, quietMs: number): boolean =>
  record.orphanCount === 0 &&
  now >= Math.max(record.quietSince, record.livedAt) + quietMs &&
  waitsForNothing(record, quietMs);

/** A stalled stream, or a wait for `drain`, already says what the handler was waiting for. */
export const isWaitReported = ({ tasks }: CancelRecord): boolean =>
  tasks.some((task) => !task.isKept && mayStallHandler(task));

/** Lets go of a stuck handler that moves on after all, and otherwise does as `atLimit` does. */
export class StuckWatcher implements TaskWatcher {
  readonly #livedAt: number;

  constructor(
    private readonly record: CancelRecord,
    private readonly atLimit: TaskWatcher,
  ) {
    this.#livedAt = record.livedAt;
  }

  poll(task: Task): void {
    if (this.record.livedAt > this.#livedAt && !this.record.handlers.isStuck) task.end('finished');
    else this.atLimit.poll!(task);
  }
}
