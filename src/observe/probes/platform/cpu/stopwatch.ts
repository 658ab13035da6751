import { ownTimeMs } from '../../../../base/own-time';
import { now } from '../../../../base/time/now';
import { CONFIRMED_BURN_MS, LEAST_BURN_MS } from '../../../../ledger/thresholds';
import type { Cancellation } from '../../../../ledger/views';
import { cpuTimeMs } from './thread-time';

const unconfirmedMs = new WeakMap<Cancellation, number>();

/** Times the main thread on behalf of one cancelled request at a time. */
export class Stopwatch {
  #owner: Cancellation | undefined;
  #startedAt = 0;
  #cpuBefore = 0;
  #ownBefore = 0;

  get owner(): Cancellation | undefined {
    return this.#owner;
  }

  switchTo(owner: Cancellation | undefined): void {
    const previous = this.#owner;
    if (owner === previous) return;
    this.#owner = owner;
    if (previous) this.#charge(previous);
    if (!owner) return;
    this.#cpuBefore = cpuTimeMs();
    this.#ownBefore = ownTimeMs();
    this.#startedAt = now();
  }

  #charge(cancellation: Cancellation): void {
    const endedAt = now();
    if (endedAt - this.#startedAt < LEAST_BURN_MS) return;
    // Elapsed time includes being descheduled, and the CPU time may include other threads. The lesser is closer.
    const ms = Math.min(endedAt - this.#startedAt, cpuTimeMs() - this.#cpuBefore) - (ownTimeMs() - this.#ownBefore);
    if (ms < LEAST_BURN_MS) return;
    const total = ms + (unconfirmedMs.get(cancellation) ?? 0);
    const confirmed = cancellation.cpuMs > 0 || total >= CONFIRMED_BURN_MS;
    unconfirmedMs.set(cancellation, confirmed ? 0 : total);
    if (confirmed) cancellation.burned(total, this.#startedAt, endedAt);
  }
}
