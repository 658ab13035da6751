import type { Downstream, Spend, StopAction } from './types';

/**
 * Where a task stands once it has outlived its request:
 * - `watched`: it has shown nothing yet.
 * - `suspect`: it is still open after the grace period, and may yet prove harmless.
 * - `orphan`: it is at work, and in the gauge of orphans.
 * - `held`: it is idle, and has not been given back.
 * - `kept`, `shared`: its time is kept work, by the host's wish or because others need it.
 * - `background`: it is at work after a good answer.
 * - `overdue`: it has run past the watch limit.
 */
export type TaskState =
  'watched' | 'suspect' | 'orphan' | 'held' | 'kept' | 'shared' | 'background' | 'overdue' | 'ended';

export type TaskMove = 'keep' | 'outlast' | 'work' | 'idle' | 'stir' | 'share' | 'outlive' | 'expire' | 'end';

/** Every move that can happen. Sharing often shows only as a task ends, which is why the last two states take it. */
// prettier-ignore
export const MOVES: Readonly<Record<TaskState, Partial<Record<TaskMove, TaskState>>>> = {
  watched:    { keep: 'kept', outlast: 'suspect', outlive: 'background',
                work: 'orphan', idle: 'held', share: 'shared', expire: 'overdue', end: 'ended' },
  suspect:    { work: 'orphan', idle: 'held', share: 'shared', expire: 'overdue', end: 'ended' },
  orphan:     {                 idle: 'held', share: 'shared', expire: 'overdue', end: 'ended' },
  held:       { stir: 'suspect',              share: 'shared',                    end: 'ended' },
  kept:       {                                                                   end: 'ended' },
  shared:     {                                                                   end: 'ended' },
  background: {                                                                   end: 'ended' },
  overdue:    {                               share: 'overdue',                   end: 'ended' },
  ended:      {                               share: 'ended' },
};

const BITS: Record<TaskMove, number> = {
  keep: 1,
  outlast: 2,
  work: 4,
  idle: 8,
  stir: 16,
  share: 32,
  outlive: 64,
  expire: 128,
  end: 256,
};

/** The state and the times of a task that outlives its request. Other tasks have none. */
export class TaskLife {
  state: TaskState = 'watched';
  #made = 0;
  /** It goes on with a piece of work that has already been counted. */
  isRepeat = false;
  /** It has been told in time to stop, and has not ended yet. */
  isTold = false;
  halted: StopAction | undefined;
  /** Its work may go on after the halt, which then counts only if it ends as `aborted`. */
  haltCountsAtEnd = false;
  isEndPutOff = false;
  pausedAt: number | undefined;
  answeredAt: number | undefined;
  lastWorkAt: number | undefined;
  spend: Spend | undefined;
  downstream: Downstream | undefined;
  pricedAt: number | undefined;

  constructor(
    /** When its request was cancelled, or completed. */
    readonly requestEndedAt: number,
    /** The time up to which it has been counted. */
    public accruedUntil: number,
  ) {}

  get isKept(): boolean {
    return (this.#made & (BITS.keep | BITS.share)) !== 0;
  }

  get wasCounted(): boolean {
    return (this.#made & (BITS.work | BITS.outlive)) !== 0;
  }

  hasMade(move: TaskMove): boolean {
    return (this.#made & BITS[move]) !== 0;
  }

  /** False, with no change, if the move cannot be made from here. What is kept already is never shared as well. */
  move(move: TaskMove): boolean {
    const next = MOVES[this.state][move];
    if (!next || (move === 'share' && this.isKept)) return false;
    this.state = next;
    this.#made |= BITS[move];
    return true;
  }

  /** Gives the time up to `at` that has not been counted yet, and counts it. */
  accrue(at: number): number {
    const ms = Math.max(0, at - this.accruedUntil);
    if (ms > 0) this.accruedUntil = at;
    return ms;
  }

  /** Leaves out the time since its last work. Work within the grace period still counts if it becomes an orphan. */
  skipIdle(until: number): void {
    const idleSince = Math.max(this.accruedUntil, this.isKept ? 0 : (this.lastWorkAt ?? 0));
    this.accruedUntil += Math.max(0, until - idleSince);
  }
}
