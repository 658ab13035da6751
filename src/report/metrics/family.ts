import { countDrop } from '../../base/diagnostics/drops';
import { now } from '../../base/time/now';
import { OTHER } from '../labels';

export type MetricType = 'counter' | 'gauge' | 'histogram';

/** A counter or gauge has one value. A histogram has a count for each bucket, one for beyond them, and the sum. */
export interface Series {
  labels: string[];
  values: number[];
  readonly createdAt: number;
}

const MAX_SERIES: Record<MetricType, number> = { counter: 3000, gauge: 3000, histogram: 1000 };

/** One metric, as plain numbers. No metrics library is loaded until somebody asks to see them. */
export class Family {
  readonly series: Map<string, Series> = new Map();

  constructor(
    readonly name: string,
    readonly type: MetricType,
    readonly labelNames: string[],
    readonly help: string,
    readonly buckets: number[] = [],
  ) {}

  at(labels: string[]): Series {
    const key = labels.join('\n');
    const known = this.series.get(key);
    if (known) return known;
    if (this.series.size >= MAX_SERIES[this.type]) {
      // The labels with few values are kept, so that totals by outcome or kind stay true.
      const folded = labels.map((value, index) =>
        /^(route|target|model)$/.test(this.labelNames[index]!) ? OTHER : value,
      );
      if (folded.join('\n') !== key) {
        countDrop('labels');
        return this.at(folded);
      }
    }
    const values = Array<number>(this.type === 'histogram' ? this.buckets.length + 2 : 1).fill(0);
    const series = { labels, values, createdAt: now() };
    this.series.set(key, series);
    return series;
  }

  add(labels: string[], amount = 1): void {
    this.at(labels).values[0]! += amount;
  }

  observe(labels: string[], value: number): void {
    const { values } = this.at(labels);
    // Rounded, or a time that is exactly the watch limit could fall past its bucket.
    const bucket = this.buckets.findIndex((edge) => Math.round(value * 1000) / 1000 <= edge);
    values[bucket < 0 ? this.buckets.length : bucket]!++;
    values[this.buckets.length + 1]! += value;
  }

  labelsOf(series: Series): Record<string, string> {
    return Object.fromEntries(this.labelNames.map((name, index) => [name, series.labels[index]!]));
  }
}

export const countOf = (histogram: number[]): number =>
  histogram.slice(0, -1).reduce((total, count) => total + count, 0);
export const sumOf = (histogram: number[]): number => histogram.at(-1) ?? 0;
