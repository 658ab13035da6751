import { unownedCalls, unownedSeconds } from '../metrics/catalogue';

/** The calls to one target that were made outside every request. */
export interface UnownedCalls {
  kind: string;
  target: string;
  count: number;
  ms: number;
}

/** The most time first. It is read from the metrics, which a cluster has already added up. */
export const listUnowned = (): UnownedCalls[] =>
  [...unownedCalls.series]
    .map(([key, { labels, values }]) => ({
      kind: labels[0]!,
      target: labels[1]!,
      count: values[0]!,
      ms: Math.round(1000 * (unownedSeconds.series.get(key)?.values[0] ?? 0)),
    }))
    .toSorted((a, b) => b.ms - a.ms);
