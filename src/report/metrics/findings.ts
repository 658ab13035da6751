import { COST, FindingCounters, HELD } from '../findings/counters';
import { listInSteps } from '../findings/present';
import { findings } from '../findings/store';
import { findingCost, findingHeld, findingSeconds } from './catalogue';
import type { Family, Series } from './family';

const COUNTERS = new Map([
  [findingSeconds, new FindingCounters()],
  [findingHeld, new FindingCounters(HELD)],
  [findingCost, new FindingCounters(COST)],
]);

export const isOfFindings = (family: Family): boolean => COUNTERS.has(family);

let reading: Promise<void> | undefined;

async function read(): Promise<void> {
  const list = await listInSteps(findings);
  for (const [family, counters] of COUNTERS) {
    const current = new Set<Series>();
    for (const { labels, value } of counters.read(list)) {
      const series = family.at(labels);
      series.values[0] = value;
      current.add(series);
    }
    for (const [key, series] of family.series) if (!current.has(series)) family.series.delete(key);
  }
}

/** Call it before exporting. */
export async function refreshFindingMetrics(): Promise<void> {
  // A cluster's worker has passed its findings on, so only the primary has this metric.
  if (findings.isPassedOn) return;
  // One at a time: an older list after a newer would take the counters back, and their time would be given out twice.
  await (reading ??= read().finally(() => (reading = undefined)));
}
