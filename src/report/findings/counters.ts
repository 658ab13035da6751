import type { Finding } from './present';

/** Each reading picks this many by their total, and this many by their rise, so that a new leak is not hidden. */
const PICKED = { worst: 40, rising: 10 };
const MAX_EXPORTED = 100;

type Line = Pick<
  Finding,
  'route' | 'kind' | 'target' | 'site' | 'librarySite' | 'cause' | 'wastedMs' | 'llm' | 'held' | 'count'
>;

/** What is counted: the labels that name a call, those that name its line, and the amount in thousandths. */
interface Measure {
  call(line: Line): string[];
  line(line: Line): string[];
  amount(line: Line): number;
}

const siteIn = ({ site, librarySite }: Line): string => site ?? librarySite ?? 'unknown';

const TIME: Measure = {
  call: ({ route, kind, target }) => [route, kind, target],
  line: (line) => [siteIn(line), line.cause],
  amount: ({ wastedMs }) => wastedMs,
};

export const HELD: Measure = { ...TIME, amount: ({ held, count }) => (held ? 1000 * count : 0) };
export const COST: Measure = {
  call: ({ route, target }) => [route, target],
  line: (line) => [siteIn(line)],
  amount: ({ llm }) => 1000 * (llm?.costUsd ?? 0),
};

interface Counter {
  labels: string[];
  /** What the findings say now, which can fall. */
  due: number;
  given: number;
  rise: number;
  /** What it had when its series was last taken away. */
  retired: number;
}

interface Call {
  seen: number;
  counters: Map<string, Counter>;
}

const sum = (values: number[]): number => values.reduce((a, b) => a + b, 0);

/**
 * Turns findings into counters. A finding's amount falls when orphans are shared out anew, and moves when its cause
 * changes, and a counter may do neither. So only what is new for a call is given out, to the lines that are behind.
 */
export class FindingCounters {
  readonly #calls = new Map<string, Call>();
  /** The one that was picked longest ago comes first. */
  readonly #exported = new Set<Counter>();

  constructor(private readonly measure: Measure = TIME) {}

  read(lines: Line[]): { labels: string[]; value: number }[] {
    this.#aim(lines);
    for (const [key, call] of this.#calls) {
      this.#giveOut(call);
      for (const [line, counter] of call.counters)
        if (counter.due === 0 && !this.#exported.has(counter)) call.counters.delete(line);
      if (call.counters.size === 0) this.#calls.delete(key);
    }
    this.#pick();
    return [...this.#exported].map(({ labels, given, retired }) => ({
      labels,
      value: (given - retired) / 1000,
    }));
  }

  get #counters(): Counter[] {
    return [...this.#calls.values()].flatMap((call) => [...call.counters.values()]);
  }

  #aim(lines: Line[]): void {
    for (const counter of this.#counters) counter.due = 0;
    for (const line of lines) {
      const labels = [...this.measure.call(line), ...this.measure.line(line)];
      const [callKey, key] = [this.measure.call(line).join('\n'), labels.join('\n')];
      const call = this.#calls.get(callKey) ?? { seen: 0, counters: new Map<string, Counter>() };
      const counter = call.counters.get(key) ?? { labels, due: 0, given: 0, rise: 0, retired: 0 };
      counter.due += this.measure.amount(line);
      call.counters.set(key, counter);
      this.#calls.set(callKey, call);
    }
  }

  #giveOut(call: Call): void {
    const counters = [...call.counters.values()];
    const total = sum(counters.map(({ due }) => due));
    const added = Math.max(0, total - call.seen);
    const behind = counters.map(({ due, given }) => Math.max(0, due - given));
    const weights = sum(behind) > 0 ? behind : counters.map(({ due }) => due);
    const scale = added > 0 ? added / sum(weights) : 0;
    call.seen = total;
    for (const [index, counter] of counters.entries()) counter.given += counter.rise = weights[index]! * scale;
  }

  #pick(): void {
    const counters = this.#counters;
    const top = (field: 'rise' | 'due', count: number): Counter[] =>
      counters
        .filter((one) => one[field] > 0 && one.given > one.retired)
        .toSorted((a, b) => b[field] - a[field])
        .slice(0, count);
    for (const counter of [...top('rise', PICKED.rising), ...top('due', PICKED.worst)]) {
      this.#exported.delete(counter);
      this.#exported.add(counter);
    }
    for (const counter of this.#exported) {
      if (this.#exported.size <= MAX_EXPORTED) return;
      this.#exported.delete(counter);
      counter.retired = counter.given;
    }
  }
}
