import type { Aftermath } from './aftermath';
import { BILLS_POLL_MS } from './bills';
import { mayBeLeft } from './holdings';
import { mayBeAsleepOn } from './sleeps';
import type { Task } from './task';
import type { Alarm } from './types';

/** How often the time of open tasks reaches the counters. */
const ACCRUAL_MS = 1000;
/** With more records than this, each is reviewed less often, so that all of them cost no more. */
const ACCRUALS_A_SECOND = 10_000;

/** Decides when a cancelled request is looked at again, and when its record closes. */
export class Schedule {
  /** The watch limit. Work that shows after the record has closed is watched anew. */
  #deadline: number | undefined;
  #activeAt = 0;
  #reviewDue = false;
  #alarm: Alarm | undefined;
  #alarmAt = Infinity;

  constructor(private readonly aftermath: Aftermath) {}

  start(): boolean {
    if (this.#deadline !== undefined) return true;
    const { ledger, closed, cancelledAt } = this.aftermath;
    if (ledger.lingering.size >= ledger.policy.maxLingering) {
      ledger.emit('dropped', closed ? 'tasks' : 'requests');
      return false;
    }
    ledger.lingering.add(this.aftermath);
    this.#deadline = (closed ? ledger.clock.now() : cancelledAt) + ledger.policy.watchMs;
    return true;
  }

  /** Waits for the end of the turn, so that what an event leads to is seen together with it. */
  reviewSoon(): void {
    if (this.#reviewDue) return;
    this.#reviewDue = true;
    const { clock } = this.aftermath.ledger;
    const dueAt = Math.min(clock.now(), this.#alarmAt);
    clock.soon(() => this.#review(dueAt));
  }

  closeNow(): void {
    const now = this.aftermath.ledger.clock.now();
    this.aftermath.update(now);
    this.#stop();
  }

  #review(dueAt: number): void {
    const { aftermath } = this;
    const now = aftermath.ledger.clock.now();
    const until = Math.min(now, this.#deadline ?? now);
    // What the update itself ends needs no further review.
    this.#reviewDue = true;
    aftermath.update(until, dueAt);
    if (until === this.#deadline) aftermath.expire(until);
    this.#reviewDue = false;
    if (this.#deadline === undefined) return;

    const next = until === this.#deadline ? now : this.#nextReview(now);
    if (next <= now) return aftermath.awaitsBills ? this.#arm(now + BILLS_POLL_MS, now) : this.#stop();
    this.#arm(Math.min(next, this.#deadline), now);
    aftermath.ledger.emit('reviewed', aftermath);
  }

  /** A time that is not in the future means that the record can close. */
  #nextReview(now: number): number {
    const { aftermath } = this;
    const { tasks, graceEndsAt, responseEnded, ledger } = aftermath;
    const accrualMs = ACCRUAL_MS * Math.max(1, ledger.lingering.size / ACCRUALS_A_SECOND);
    const step = now <= graceEndsAt ? graceEndsAt + 1 : now + accrualMs;
    const quietEndsAt = aftermath.quietSince + ledger.policy.quietMs;
    const undecided = tasks.some((task) => mayBeLeft(aftermath, task));
    const next = undecided && quietEndsAt > now ? Math.min(step, quietEndsAt) : step;
    // Past the watch limit, a handler that never returns is no longer waited for.
    if (aftermath.handler === 'pending' && !aftermath.closed) return Math.min(next, aftermath.nextHandlerLookAt(now));
    if (tasks.some((task) => this.#holdsOpen(task))) {
      this.#activeAt = Infinity;
      return next;
    }
    if (this.#activeAt === Infinity) this.#activeAt = now;
    if ((responseEnded || aftermath.closed) && !undecided) return now;
    const closesAt = Math.max(this.#activeAt + ledger.policy.quietMs, quietEndsAt);
    return undecided || now <= graceEndsAt ? Math.min(next, closesAt) : closesAt;
  }

  #holdsOpen(task: Task): boolean {
    const { aftermath } = this;
    if (task.mode === 'waiting') return mayBeAsleepOn(aftermath, task) && task.dueAt! < this.#deadline!;
    // A queue may drop a job without a word.
    if (task.mode === 'queued') return aftermath.handler !== 'returned';
    if (task.mode === 'unproven') return task.kind === 'threadpool' || aftermath.ledger.clock.now() < (task.dueAt ?? 0);
    return !task.isHolding;
  }

  #arm(at: number, now: number): void {
    if (this.#alarmAt <= at) return;
    this.#alarm?.cancel();
    this.#alarmAt = at;
    this.#alarm = this.aftermath.ledger.clock.after(at - now, () => {
      // After the poll phase, so that an end that is already waiting on a socket is seen first.
      this.reviewSoon();
      this.#alarm = undefined;
      this.#alarmAt = Infinity;
    });
  }

  #stop(): void {
    this.#alarm?.cancel();
    this.#alarm = this.#deadline = undefined;
    this.#alarmAt = Infinity;
    this.aftermath.ledger.lingering.delete(this.aftermath);
    this.aftermath.close();
  }
}
