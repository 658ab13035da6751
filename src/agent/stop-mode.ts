import { config } from '../config';
import { isProbeOn } from '../diagnostics/fuse';
import { table } from '../llm/table';
import { countSwitchedOff, recordStops } from '../report/metrics/stops';
import { startStopMode } from '../stop/stopper';

export function switchOnStopMode(): void {
  startStopMode(countSwitchedOff);
  recordStops();
  // Left to the first stopped call, this would hold up the stops behind it.
  if (isProbeOn('llm') && config.stopKinds.includes('llm')) table();
}
