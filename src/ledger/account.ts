import type { Halt, Spend } from './types';

/** The bookkeeping of a task that outlives its request. Other tasks have none. */
export class TaskAccount {
  kept = false;
  /** It is kept because it serves other requests. */
  shared = false;
  suspected = false;
  /** It has been counted as an orphan, or as background work. */
  orphan = false;
  /** It is in the gauge of orphans at work. */
  atWork = false;
  /** It goes on with a piece of work that has already been counted. */
  repeat = false;
  /** It ran past the watch limit and still has not ended. */
  overdue = false;
  /** Its latency has been reported. */
  measured = false;
  wasHeld = false;
  halted: Halt | undefined;
  pausedAt: number | undefined;
  answeredAt: number | undefined;
  lastWorkAt: number | undefined;
  spend: Spend | undefined;

  constructor(
    /** When its request was cancelled, or completed. */
    readonly cutAt: number,
    public accruedUntil: number,
  ) {}
}
