import { countSwitchedOff, recordStops } from '../report/metrics/stops';
import { startStopMode } from '../stop/stopper';

export function switchOnStopMode(): void {
  startStopMode(countSwitchedOff);
  recordStops();
}
