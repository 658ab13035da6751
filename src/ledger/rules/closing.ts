import type { CancelRecord } from '../cancel-record';
import type { Task } from '../task';
import { ACCRUAL_MS, ACCRUALS_A_SECOND, UNWINDING_REVIEW_MS } from '../thresholds';
import { mayBeLeft } from './held';
import { mayBeAsleepOn, type SleepRecord } from './sleeps';

export type ClosingRecord = SleepRecord &
  Pick<
    CancelRecord,
    'tasks' | 'grace' | 'routeKept' | 'responseEnded' | 'closed' | 'quietSince' | 'activeAt' | 'awaitsHandler'
  >;

export interface Moment {
  now: number;
  /** The watch limit. */
  deadline: number;
  quietMs: number;
  /** How many records are open. */
  lingering: number;
}

function holdsOpen(record: ClosingRecord, task: Task, { now, deadline, quietMs }: Moment): boolean {
  if (task.mode === 'waiting') return mayBeAsleepOn(record, task, quietMs) && task.dueAt! < deadline;
  // A queue may drop a job without a word.
  if (task.mode === 'queued') return record.handler !== 'returned';
  if (task.mode === 'unproven') return task.kind === 'threadpool' || now < (task.dueAt ?? 0);
  return !task.isHolding;
}

/** An idle stream, or a wait that cannot end. A handler does not wait for a connection or a listener that it holds. */
export const mayStallHandler = ({ mode, kind }: Task): boolean =>
  mode === 'flowing' || (mode === 'held' && kind === 'handler');

const isStalled = (task: Task): boolean => task.life!.state === 'held' && mayStallHandler(task);

/** When a cancelled request is to be looked at again. A time that is not in the future means that its record can close. */
export function nextReview(record: ClosingRecord, moment: Moment): number {
  const { now, quietMs, lingering } = moment;
  const { tasks, graceEndsAt, responseEnded, closed } = record;
  const pauseMs = tasks.some((task) => record.grace.isWindingDown(task, now))
    ? UNWINDING_REVIEW_MS
    : ACCRUAL_MS * Math.max(1, lingering / ACCRUALS_A_SECOND);
  const step = now <= graceEndsAt ? graceEndsAt + 1 : now + pauseMs;
  const quietEndsAt = record.quietSince + quietMs;
  const undecided = tasks.some((task) => mayBeLeft(record, task));
  const next = undecided && quietEndsAt > now ? Math.min(step, quietEndsAt) : step;
  // Past the watch limit, a handler that never returns is no longer waited for.
  if (record.awaitsHandler && !closed && !tasks.some((task) => isStalled(task))) return next;
  if (tasks.some((task) => holdsOpen(record, task, moment))) {
    record.activeAt = Infinity;
    return next;
  }
  if (record.activeAt === Infinity) record.activeAt = now;
  if ((responseEnded || closed || record.handler === 'pending') && !undecided) return now;
  const closesAt = Math.max(record.activeAt + quietMs, quietEndsAt);
  return undecided || now <= graceEndsAt ? Math.min(next, closesAt) : closesAt;
}
