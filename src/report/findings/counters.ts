import type { Finding } from './present';

/** Each reading picks this many by their total, and this many by their rise, so that a new leak is not hidden. */
const PICKED = { worst: 40, rising: 10 };
const MAX_EXPORTED = 100;

type Line = Pick<Finding, 'route' | 'kind' | 'target' | 'site' | 'librarySite' | 'cause' | 'wastedMs'>;

interface Counter {
  labels: string[];
  /** What the findings say now, which can fall. */
  targetMs: number;
  givenMs: number;
  riseMs: number;
  /** What it had when its series was last taken away. */
  retiredMs: number;
}

interface Call {
  seenMs: number;
  counters: Map<string, Counter>;
}

const sum = (values: number[]): number => values.reduce((a, b) => a + b, 0);

/**
 * Turns findings into counters. A finding's time falls when orphans are shared out anew, and moves when its cause
 * changes, and a counter may do neither. So only a call's new time is given out, to the lines that are behind.
 */
export class FindingCounters {
  readonly #calls = new Map<string, Call>();
  /** The one that was picked longest ago comes first. */
  readonly #exported = new Set<Counter>();

  read(lines: Line[]): { labels: string[]; seconds: number }[] {
    this.#aim(lines);
    for (const [key, call] of this.#calls) {
      this.#giveOut(call);
      for (const [line, counter] of call.counters)
        if (counter.targetMs === 0 && !this.#exported.has(counter)) call.counters.delete(line);
      if (call.counters.size === 0) this.#calls.delete(key);
    }
    this.#pick();
    return [...this.#exported].map(({ labels, givenMs, retiredMs }) => ({
      labels,
      seconds: (givenMs - retiredMs) / 1000,
    }));
  }

  get #counters(): Counter[] {
    return [...this.#calls.values()].flatMap((call) => [...call.counters.values()]);
  }

  #aim(lines: Line[]): void {
    for (const counter of this.#counters) counter.targetMs = 0;
    for (const { route, kind, target, site, librarySite, cause, wastedMs } of lines) {
      const labels = [route, kind, target, site ?? librarySite ?? 'unknown', cause];
      const [callKey, key] = [labels.slice(0, 3).join('\n'), labels.join('\n')];
      const call = this.#calls.get(callKey) ?? { seenMs: 0, counters: new Map<string, Counter>() };
      const counter = call.counters.get(key) ?? { labels, targetMs: 0, givenMs: 0, riseMs: 0, retiredMs: 0 };
      counter.targetMs += wastedMs;
      call.counters.set(key, counter);
      this.#calls.set(callKey, call);
    }
  }

  #giveOut(call: Call): void {
    const counters = [...call.counters.values()];
    const totalMs = sum(counters.map(({ targetMs }) => targetMs));
    const newMs = Math.max(0, totalMs - call.seenMs);
    const behind = counters.map(({ targetMs, givenMs }) => Math.max(0, targetMs - givenMs));
    const weights = sum(behind) > 0 ? behind : counters.map(({ targetMs }) => targetMs);
    const scale = newMs > 0 ? newMs / sum(weights) : 0;
    call.seenMs = totalMs;
    for (const [index, counter] of counters.entries()) counter.givenMs += counter.riseMs = weights[index]! * scale;
  }

  #pick(): void {
    const counters = this.#counters;
    const top = (field: 'riseMs' | 'targetMs', count: number): Counter[] =>
      counters
        .filter((one) => one[field] > 0 && one.givenMs > one.retiredMs)
        .toSorted((a, b) => b[field] - a[field])
        .slice(0, count);
    for (const counter of [...top('riseMs', PICKED.rising), ...top('targetMs', PICKED.worst)]) {
      this.#exported.delete(counter);
      this.#exported.add(counter);
    }
    for (const counter of this.#exported) {
      if (this.#exported.size <= MAX_EXPORTED) return;
      this.#exported.delete(counter);
      counter.retiredMs = counter.givenMs;
    }
  }
}
