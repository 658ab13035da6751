import type { Environment } from './environment';
import { type ClosingRecord, nextReview } from './rules/closing';
import { PRICING_POLL_MS } from './thresholds';
import type { ScheduledCall } from './types';
import type { RequestView } from './views';

/** What is looked at again and again, until it closes. */
export interface Reviewed extends ClosingRecord {
  readonly request: RequestView;
  readonly awaitsPrices: boolean;
  readonly awaitsClient: boolean;
  /** Brings the figures up to `at`. */
  update(at: number): void;
  /** Ends, at the watch limit, the tasks that are at work. */
  expire(at: number): void;
  staysOpen(): void;
  close(): void;
}

export interface ScheduleEnvironment extends Environment {
  /** One for each record that is open. */
  readonly lingering: Set<Schedule>;
}

/** Reviews one cancelled request whenever something has happened, and on a timer, until its record can close. */
export class Schedule {
  /** The watch limit. Work that shows after the record has closed is watched anew. */
  #deadline: number | undefined;
  #reviewDue = false;
  #timer: ScheduledCall | undefined;
  #timerAt = Infinity;

  constructor(
    readonly record: Reviewed,
    private readonly environment: ScheduleEnvironment,
  ) {}

  get isRunning(): boolean {
    return this.#deadline !== undefined;
  }

  /** False at the limit on lingering requests. */
  start(): boolean {
    if (this.isRunning) return true;
    const { closed, cancelledAt } = this.record;
    const { lingering, policy, clock, emit } = this.environment;
    if (lingering.size >= policy.maxLingering) {
      emit('dropped', closed ? 'tasks' : 'requests');
      return false;
    }
    lingering.add(this);
    this.#deadline = (closed ? clock.now() : cancelledAt) + policy.watchMs;
    return true;
  }

  /** Waits for the end of the turn, so that what an event leads to is seen together with it. */
  reviewSoon(): void {
    if (this.#reviewDue) return;
    this.#reviewDue = true;
    this.environment.clock.soon(() => this.#review());
  }

  closeNow(): void {
    this.record.update(this.environment.clock.now());
    this.#stop();
  }

  #review(): void {
    const { record } = this;
    if (record.awaitsClient) return void (this.#reviewDue = false);
    const { clock, policy, lingering } = this.environment;
    const now = clock.now();
    const until = Math.min(now, this.#deadline ?? now);
    // What the update itself ends needs no further review.
    this.#reviewDue = true;
    record.update(until);
    if (until === this.#deadline) record.expire(until);
    this.#reviewDue = false;
    const deadline = this.#deadline;
    if (deadline === undefined) return;

    const next =
      until === deadline
        ? now
        : nextReview(record, { now, deadline, quietMs: policy.quietMs, lingering: lingering.size });
    if (next <= now) return record.awaitsPrices ? this.#arm(now + PRICING_POLL_MS, now) : this.#stop();
    this.#arm(Math.min(next, deadline), now);
    record.staysOpen();
  }

  #arm(at: number, now: number): void {
    if (this.#timerAt <= at) return;
    this.#timer?.cancel();
    this.#timerAt = at;
    this.#timer = this.environment.clock.after(at - now, () => {
      // After the poll phase, so that an end that is already waiting on a socket is seen first.
      this.reviewSoon();
      this.#timer = undefined;
      this.#timerAt = Infinity;
    });
  }

  #stop(): void {
    this.#timer?.cancel();
    this.#timer = this.#deadline = undefined;
    this.#timerAt = Infinity;
    this.environment.lingering.delete(this);
    this.record.close();
  }
}
