import { STALL_SAMPLES } from './thresholds';
import type { Clock } from './types';

const MAX_STALLS = 256;

interface Stall {
  from: number;
  until: number;
}

/**
 * When the event loop could not turn, because other code held it or the process got no CPU. A stall shows as a timer
 * that is late, so each turn of a stalled loop still counts as one sampling period. Nothing is sampled unless asked for.
 */
export class Stalls {
  readonly #past: Stall[] = [];
  #dueAt = Infinity;
  #samplesLeft = 0;

  constructor(private readonly clock: Clock) {}

  /** Samples until the event loop has been free for this long. */
  watchFor(ms: number): void {
    this.#samplesLeft = Math.max(this.#samplesLeft, Math.ceil(ms / STALL_SAMPLES.everyMs) + 1);
    if (this.#dueAt === Infinity) this.#sampleLater();
  }

  between(from: number, until: number): number {
    let ms = 0;
    for (const stall of this.#since(from)) ms += Math.max(0, Math.min(until, stall.until) - Math.max(from, stall.from));
    return ms;
  }

  /** The time at which the event loop has been free for `ms` since `from`. */
  after(from: number, ms: number): number {
    let time = from + ms;
    for (const stall of this.#since(from)) if (stall.from < time) time += stall.until - Math.max(from, stall.from);
    return time;
  }

  /** The time since which the event loop had been free for `ms` at `until`. */
  before(until: number, ms: number): number {
    let time = until - ms;
    for (let at = this.#past.length; at >= 0; at--) {
      const stall = this.#past[at] ?? this.#current;
      if (stall && stall.until <= time) break;
      if (stall) time -= Math.max(0, Math.min(until, stall.until) - stall.from);
    }
    return time;
  }

  get #current(): Stall | undefined {
    const now = this.clock.now();
    return now - this.#dueAt > STALL_SAMPLES.lateMs ? { from: this.#dueAt, until: now } : undefined;
  }

  #since(time: number): Stall[] {
    const stalls = this.#past.slice(this.#past.findLastIndex(({ until }) => until <= time) + 1);
    const current = this.#current;
    if (current) stalls.push(current);
    return stalls;
  }

  #sampleLater(): void {
    this.#dueAt = this.clock.now() + STALL_SAMPLES.everyMs;
    this.clock.after(STALL_SAMPLES.everyMs, () => {
      const stall = this.#current;
      if (stall && this.#past.push(stall) > MAX_STALLS) this.#past.shift();
      this.#dueAt = Infinity;
      if (--this.#samplesLeft > 0) this.#sampleLater();
    });
  }
}
