import { FindingCounters } from '../findings/counters';
import { listInSteps } from '../findings/present';
import { findings } from '../findings/store';
import { findingSeconds } from './catalogue';

const counters = new FindingCounters();
let reading: Promise<void> | undefined;

async function read(): Promise<void> {
  const list = await listInSteps(findings);
  findingSeconds.series.clear();
  for (const { labels, seconds } of counters.read(list)) findingSeconds.add(labels, seconds);
}

/** Call it before exporting. */
export async function refreshFindingSeconds(): Promise<void> {
  // A cluster's worker has passed its findings on, so only the primary has this metric.
  if (findings.isPassedOn) return;
  // One at a time: an older list after a newer would take the counters back, and their time would be given out twice.
  await (reading ??= read().finally(() => (reading = undefined)));
}
