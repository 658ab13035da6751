import { ownTimeMs } from '../../../../base/own-time';
import { now } from '../../../../base/time/now';
import { CONFIRMED_BURN_MS, LEAST_BURN_MS, LEAST_REACTION_BURN_MS } from '../../../../ledger/thresholds';
import type { Cancellation } from '../../../../ledger/views';
import { threadTimes, type ThreadTimes } from './thread-time';

const unconfirmedMs = new WeakMap<Cancellation, number>();

/**
 * What is being timed:
 * - `callback`: the request's code.
 * - `reaction`: what the cancel itself sets off, where a little CPU is only the price of stopping.
 * - `tail`: the microtasks after one of its callbacks, and then perhaps an idle event loop.
 */
export type Lap = 'callback' | 'reaction' | 'tail';

/** Times the main thread on behalf of one cancelled request at a time. */
export class Stopwatch {
  #owner: Cancellation | undefined;
  #lap: Lap = 'callback';
  #startedAt = 0;
  #before: ThreadTimes | undefined;
  #ownBefore = 0;
  #isCharging = false;

  get owner(): Cancellation | undefined {
    return this.#owner;
  }

  switchTo(owner: Cancellation | undefined, lap: Lap = 'callback'): void {
    const previous = this.#owner;
    // A charge can enter the agent's context, which calls the hook, and so this, again.
    if (this.#isCharging || (owner === previous && (lap === 'tail') === (this.#lap === 'tail'))) return;
    this.#isCharging = true;
    try {
      if (previous) this.#charge(previous);
    } finally {
      this.#isCharging = false;
    }
    this.#owner = owner;
    this.#lap = lap;
    if (!owner) return;
    this.#before = threadTimes();
    this.#ownBefore = ownTimeMs();
    this.#startedAt = now();
  }

  #charge(cancellation: Cancellation): void {
    const [startedAt, endedAt, before] = [this.#startedAt, now(), this.#before!];
    if (endedAt - startedAt < LEAST_BURN_MS) return;
    const { cpuMs, queuedMs } = threadTimes();
    const agentMs = ownTimeMs() - this.#ownBefore;
    // Elapsed time includes being descheduled, and the CPU time may include other threads. The lesser is closer.
    const ms = Math.min(endedAt - startedAt, cpuMs - before.cpuMs) - agentMs;
    // A synchronous wait is the request's own time too. It looks like a paused process, so one that has aborted is spared.
    const countsWaits = queuedMs !== undefined && this.#lap !== 'tail' && !cancellation.reacted;
    const heldMs = countsWaits ? endedAt - startedAt - (queuedMs - before.queuedMs!) - agentMs : ms;
    cancellation.ran(heldMs, startedAt, endedAt);
    if (ms < (this.#lap === 'reaction' ? LEAST_REACTION_BURN_MS : LEAST_BURN_MS)) return;
    const total = ms + (unconfirmedMs.get(cancellation) ?? 0);
    const confirmed = cancellation.cpuMs > 0 || total >= CONFIRMED_BURN_MS;
    unconfirmedMs.set(cancellation, confirmed ? 0 : total);
    if (confirmed) cancellation.burned(total, startedAt, endedAt);
  }
}
