import type { HrTime } from '@opentelemetry/api';
import { epochMs } from '../../base/time/now';

/** The wall clock is read in whole milliseconds, so a smaller change is only that rounding. */
const MAX_DRIFT_MS = 2;
let offsetUs = 0;

/** Converts a time on the monotonic clock. In whole microseconds, because Jaeger refuses a Zipkin batch over one fraction. */
export function otelTime(time: number): HrTime {
  const offsetMs = epochMs(0);
  // One offset for all spans, so that a child never seems to begin before its parent.
  if (Math.abs(offsetMs - offsetUs / 1000) > MAX_DRIFT_MS) offsetUs = Math.round(offsetMs * 1000);
  const us = offsetUs + Math.round(time * 1000);
  return [Math.floor(us / 1e6), (us % 1e6) * 1000];
}
