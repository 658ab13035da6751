import { recordStops, stopReports } from '../report/metrics/stops';
import { startStopMode } from '../stop/stopper';

export function switchOnStopMode(): void {
  startStopMode(stopReports);
  recordStops();
}
