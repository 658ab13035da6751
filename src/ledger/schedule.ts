import type { Aftermath } from './aftermath';
import type { Task } from './task';
import type { Alarm } from './types';

/** How often the time of open tasks reaches the counters. */
const ACCRUAL_MS = 1000;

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
    this.aftermath.ledger.clock.soon(() => this.#review());
  }

  closeNow(): void {
    const now = this.aftermath.ledger.clock.now();
    this.aftermath.update(now);
    this.#stop(now);
  }

  #review(): void {
    const { aftermath } = this;
    const now = aftermath.ledger.clock.now();
    const until = Math.min(now, this.#deadline ?? now);
    // What the update itself ends needs no further review.
    this.#reviewDue = true;
    aftermath.update(until);
    if (until === this.#deadline) aftermath.expire(until);
    this.#reviewDue = false;
    if (this.#deadline === undefined) return;

    const next = until === this.#deadline ? now : this.#nextReview(now);
    if (next <= now) return this.#stop(until);
    this.#arm(Math.min(next, this.#deadline), now);
    aftermath.ledger.emit('reviewed', aftermath);
  }

  /** A time that is not in the future means that the record can close. */
  #nextReview(now: number): number {
    const { aftermath } = this;
    const { tasks, graceEndsAt, responseEnded, ledger } = aftermath;
    const step = now <= graceEndsAt ? graceEndsAt + 1 : now + ACCRUAL_MS;
    if (tasks.some((task) => this.#holdsOpen(task))) {
      this.#activeAt = Infinity;
      return step;
    }
    if (this.#activeAt === Infinity) this.#activeAt = now;
    const borrowed = tasks.some((task) => task.mode === 'held');
    if ((responseEnded || aftermath.closed) && !borrowed) return now;
    const quietEndsAt = Math.max(this.#activeAt, aftermath.lastWorkAt) + ledger.policy.quietMs;
    return now <= graceEndsAt ? Math.min(step, quietEndsAt) : quietEndsAt;
  }

  #holdsOpen(task: Task): boolean {
    if (task.mode !== 'waiting') return task.mode !== 'held';
    const { responseEnded, reacted, cancelledAt } = this.aftermath;
    // The handler may be asleep on this timer. Not so if it has answered, or has since woken up to abort something.
    const leftBehind = responseEnded || (reacted && task.startedAt <= cancelledAt);
    return !leftBehind && !task.account!.kept && task.dueAt! < this.#deadline!;
  }

  #arm(at: number, now: number): void {
    if (this.#alarm && this.#alarmAt <= at) return;
    this.#alarm?.cancel();
    this.#alarmAt = at;
    this.#alarm = this.aftermath.ledger.clock.after(at - now, () => {
      this.#alarm = undefined;
      // After the poll phase, so that an end that is already waiting on a socket is seen first.
      this.reviewSoon();
    });
  }

  #stop(at: number): void {
    this.#alarm?.cancel();
    this.#alarm = this.#deadline = undefined;
    this.aftermath.ledger.lingering.delete(this.aftermath);
    this.aftermath.close(at);
  }
}
