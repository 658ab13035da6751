import type { Aftermath } from './aftermath';
import type { Task } from './task';

/** However short the quiet period, a sleep of up to this long is waited out after the response has ended. */
const LONG_SLEEP_MS = 10_000;

/** Whether the request's code may be waiting for this timer, and has not left it behind as a guard. */
export function mayBeAsleepOn(aftermath: Aftermath, task: Task): boolean {
  const { reacted, cancelledAt, answeredAt, graceEndsAt, ledger } = aftermath;
  if (task.mode !== 'waiting' || task.isKept || (reacted && task.startedAt <= cancelledAt)) return false;
  // Such as a driver's monitor, which the request happened to start.
  if (aftermath.handler === 'returned' && !task.operation && task.origin?.inLibrary) return false;
  if (answeredAt === undefined) return true;
  // An end that came with the cancel is the framework's, and says nothing of the handler.
  if (answeredAt > graceEndsAt && task.startedAt <= answeredAt) return false;
  const longest = Math.max(ledger.policy.quietMs, task.operation ? LONG_SLEEP_MS : 0);
  return task.dueAt! - Math.max(task.startedAt, cancelledAt) <= longest;
}
