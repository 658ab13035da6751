import type { CancelRecord } from '../cancel-record';
import type { Task } from '../task';
import { LONG_SLEEP_MS } from '../thresholds';

export type SleepRecord = Pick<CancelRecord, 'cancelledAt' | 'graceEndsAt' | 'answeredAt' | 'reacted' | 'handler'>;
type Timer = Pick<Task, 'mode' | 'isKept' | 'startedAt' | 'dueAt' | 'operation' | 'origin'>;

/** Whether the request's code may be waiting for this timer, and has not left it behind as a guard. */
export function mayBeAsleepOn(record: SleepRecord, task: Timer, quietMs: number): boolean {
  const { reacted, cancelledAt, answeredAt, graceEndsAt } = record;
  if (task.mode !== 'waiting' || task.isKept || (reacted && task.startedAt <= cancelledAt)) return false;
  // Such as a driver's monitor, which the request happened to start.
  if (record.handler === 'returned' && !task.operation && task.origin?.inLibrary) return false;
  if (answeredAt === undefined) return true;
  // An end that came with the cancel is the framework's, and says nothing of the handler.
  if (answeredAt > graceEndsAt && task.startedAt <= answeredAt) return false;
  const longest = Math.max(quietMs, task.operation ? LONG_SLEEP_MS : 0);
  return task.dueAt! - Math.max(task.startedAt, cancelledAt) <= longest;
}
