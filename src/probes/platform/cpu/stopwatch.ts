import { ownTimeMs } from '../../../context/own-time';
import type { Observed } from '../../../ledger/views';
import { now } from '../../../time/now';
import { cpuTimeMs } from './thread-time';

/** A callback shorter than this is no evidence of work. */
const LEAST_BURN_MS = 1;
/** One garbage collection or compilation can take a millisecond, so a request's burns count once they add up to this. */
const CONFIRMED_AT_MS = 5;

const unconfirmedMs = new WeakMap<Observed, number>();

/** Times the main thread on behalf of one cancelled request at a time. */
export class Stopwatch {
  #owner: Observed | undefined;
  #startedAt = 0;
  #cpuBefore = 0;
  #ownBefore = 0;

  get owner(): Observed | undefined {
    return this.#owner;
  }

  switchTo(owner: Observed | undefined): void {
    const previous = this.#owner;
    if (owner === previous) return;
    this.#owner = owner;
    if (previous) this.#charge(previous);
    if (!owner) return;
    this.#cpuBefore = cpuTimeMs();
    this.#ownBefore = ownTimeMs();
    this.#startedAt = now();
  }

  #charge(aftermath: Observed): void {
    const endedAt = now();
    if (endedAt - this.#startedAt < LEAST_BURN_MS) return;
    // Elapsed time includes being descheduled, and the CPU time may include other threads. The lesser is closer.
    const ms = Math.min(endedAt - this.#startedAt, cpuTimeMs() - this.#cpuBefore) - (ownTimeMs() - this.#ownBefore);
    if (ms < LEAST_BURN_MS) return;
    const total = ms + (unconfirmedMs.get(aftermath) ?? 0);
    const confirmed = aftermath.cpuMs > 0 || total >= CONFIRMED_AT_MS;
    unconfirmedMs.set(aftermath, confirmed ? 0 : total);
    if (confirmed) aftermath.burned(total, this.#startedAt, endedAt);
  }
}
