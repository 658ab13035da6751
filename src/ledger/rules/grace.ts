import type { Stalls } from '../stalls';
import type { Task } from '../task';
import { UNWINDING_MS } from '../thresholds';

/**
 * The time that a cancelled request is given to stop: the grace period, and after an abort the time in which that can
 * take effect. Both stand still while the event loop is stalled, unless the request's own code is what stalls it.
 */
export class Grace {
  /** When an abort or a stop last set the request's code on its error path. */
  unwindingSince = -Infinity;
  #ownStallMs = 0;
  #endedAt: number | undefined;

  constructor(
    private readonly stalls: Stalls,
    private readonly cancelledAt: number,
    private readonly graceMs: number,
  ) {}

  get endsAt(): number {
    return this.#endedAt ?? this.#after(this.cancelledAt, this.graceMs);
  }

  get unwindingEndsAt(): number {
    return this.unwindingSince === -Infinity ? -Infinity : this.#after(this.unwindingSince, UNWINDING_MS);
  }

  begin(): void {
    this.stalls.watchFor(Math.max(this.graceMs, UNWINDING_MS));
  }

  /** Once the grace period is seen to be over, nothing moves its end. */
  settle(now: number): void {
    const { endsAt } = this;
    if (now > endsAt) this.#endedAt = endsAt;
  }

  unwinds(at: number): void {
    this.unwindingSince = Math.max(this.unwindingSince, at);
    this.stalls.watchFor(UNWINDING_MS + this.graceMs);
  }

  /** An error answer soon after the cancel shows an abort that no task did, such as a `throwIfAborted()`. */
  sawErrorAnswer(at: number): void {
    if (at <= this.#after(this.cancelledAt, UNWINDING_MS)) this.unwinds(at);
  }

  /** For `ms` of this interval the request ran, or slept by its own choice. */
  used(ms: number, from: number, until: number): void {
    const freeMs = until - from - this.stalls.between(from, until);
    this.#ownStallMs += Math.max(0, ms - freeMs);
  }

  /** For how long since the cancel the request has been kept from running. */
  stalledUntil(at: number): number {
    return Math.max(0, this.stalls.between(this.cancelledAt, at) - this.#ownStallMs);
  }

  /** Whether it is too early to judge a task that has been told to stop, or one that the error path has begun. */
  isWindingDown(task: Task, at: number): boolean {
    if (this.unwindingSince === -Infinity || task.orphan || task.isKept || task.mode !== 'running') return false;
    if (task.life!.isTold) return at <= this.unwindingEndsAt;
    const isOnErrorPath = task.beganAfterCancel && task.startedAt <= this.unwindingEndsAt;
    return isOnErrorPath && at > this.endsAt && at <= this.#after(task.startedAt, this.graceMs);
  }

  #after(from: number, ms: number): number {
    return Math.max(from + ms, this.stalls.after(from, ms - this.#ownStallMs));
  }
}
