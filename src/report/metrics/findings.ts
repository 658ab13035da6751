import { FindingCounters } from '../findings/counters';
import { type Finding, listInSteps, listOf } from '../findings/present';
import { findings } from '../findings/store';
import { findingSeconds } from './catalogue';

const counters = new FindingCounters();
let readings = 0;

function read(list: Finding[]): void {
  // A cluster's worker has passed its findings on, so only the primary has this metric.
  if (findings.isPassedOn) return;
  readings++;
  findingSeconds.series.clear();
  for (const { labels, seconds } of counters.read(list)) findingSeconds.add(labels, seconds);
}

/** Call it, or the one below, before exporting. */
export const refreshFindingSeconds = (): void => read(listOf(findings));

export async function refreshFindingSecondsInSteps(): Promise<void> {
  const before = readings;
  const list = await listInSteps(findings);
  // After a newer list, this one would take the counters back, and their time would be given out twice.
  if (readings === before) read(list);
}
