// The extras share one budget of CPU time: stacks, following a request's steps, the CPU hook, log lines, walks of the
// process table and parsing. In a storm they thin out, the least useful first. Requests, work and orphans never ask.
import { countDrop } from './diagnostics/drops';

const MOST_MS = 1000;
/** One hundredth of a core. */
const MS_A_SECOND = 10;

/** The share of the budget that an extra must leave for those below it. */
const RESERVE = {
  /** One more stack for a line that is known, or for a route that has not leaked. Parsing for a client that is there. */
  sample: 0.7,
  /** Following a request step by step, when no finding is waiting for its line. */
  guess: 0.5,
  /** A log line, a timeline, the CPU hook, or one of a leaking route's first stacks in a second. */
  detail: 0.35,
  /** Parsing an LLM's answer whose tokens are wanted. */
  tokens: 0.15,
  /** What gives a finding its line, or a task its end. */
  lead: 0,
};

export type Worth = keyof typeof RESERVE;

/** What the steps cost that are too small to time, in ms. */
export const PRICES = {
  stack: 0.05,
  walk: 0.05,
  socketStack: 0.2,
  logLine: 0.5,
  timeline: 0.3,
  pricing: 0.5,
  hookedCallback: 0.003,
  hookedMs: 0.05,
};

export class Budget {
  #leftMs = MOST_MS;
  #filledAt = 0;

  /** False if it cannot be afforded. With no cost, it only asks. */
  take(worth: Worth, time: number, ms = 0): boolean {
    this.#leftMs = Math.min(MOST_MS, this.#leftMs + (Math.max(0, time - this.#filledAt) * MS_A_SECOND) / 1000);
    this.#filledAt = time;
    const canAfford = this.#leftMs - ms > RESERVE[worth] * MOST_MS;
    if (canAfford) this.#leftMs -= ms;
    else if (worth === 'detail' || worth === 'lead') countDrop('detail');
    return canAfford;
  }

  /** For time that has been spent already. It never takes the reserve of a more useful extra. */
  charge(worth: Worth, ms: number): void {
    this.#leftMs = Math.max(Math.min(this.#leftMs, RESERVE[worth] * MOST_MS), this.#leftMs - ms);
  }
}

export const extras: Budget = new Budget();
