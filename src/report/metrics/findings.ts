import { FindingCounters } from '../findings/counters';
import { listOf } from '../findings/present';
import { findings } from '../findings/store';
import { findingSeconds } from './catalogue';

const counters = new FindingCounters();

/** Call it before exporting. A cluster's worker has passed its findings on, so only the primary has this metric. */
export function refreshFindingSeconds(): void {
  if (findings.isPassedOn) return;
  findingSeconds.series.clear();
  for (const { labels, seconds } of counters.read(listOf(findings))) findingSeconds.add(labels, seconds);
}
