import type { HrTime } from '@opentelemetry/api';
import type { metrics as Metrics } from '@opentelemetry/sdk-node';
import { now } from '../../base/time/now';
import { families } from '../metrics/catalogue';
import { countOf, type Family, type Series, sumOf } from '../metrics/family';
import { sdkPackage } from './packages';
import { otelTime } from './times';

const { AggregationTemporality, DataPointType, InstrumentType } = sdkPackage<typeof Metrics>('sdk-metrics');
const TYPES = {
  counter: [DataPointType.SUM, InstrumentType.COUNTER],
  gauge: [DataPointType.GAUGE, InstrumentType.GAUGE],
  histogram: [DataPointType.HISTOGRAM, InstrumentType.HISTOGRAM],
} as const;

/** An export is encoded in one go, so a large push is several. */
const POINTS_AT_A_TIME = 200;
/** The encoder is slow until it has run, so a process's first exports are smaller. */
const FIRST_POINTS = 25;

/** What an exporter was last given of one series. */
interface Sent {
  values: number[];
  at: HrTime;
}

export interface Batch {
  metrics: Metrics.MetricData[];
  /** Call it once the batch has been accepted. Until then its deltas are owed, and go with the next push. */
  markSent(): void;
}

const keyOf = ({ labels }: Series): string => labels.join('\n');

const starts = new WeakMap<Series, HrTime>();

/** It must not change, even if the wall clock is set. */
function startOf(series: Series): HrTime {
  if (!starts.has(series)) starts.set(series, otelTime(series.createdAt - 1));
  return starts.get(series)!;
}

/** Turns the metrics into one exporter's batches, as running totals or as deltas, whichever it prefers. */
export class Batches {
  readonly #sent = new Map<Family, Map<string, Sent>>();
  #size = FIRST_POINTS;

  constructor(private readonly exporter: Metrics.PushMetricExporter) {}

  *next(): Generator<Batch> {
    let metrics: Metrics.MetricData[] = [];
    let marks: (() => void)[] = [];
    let points = 0;
    const batch = (made = marks): Batch => ({ metrics, markSent: () => made.forEach((mark) => mark()) });
    for (const family of families) {
      const sent = this.#sentOf(family);
      const changed = (series: Series): boolean =>
        series.values.some((value, index) => value !== sent?.get(keyOf(series))?.values[index]);
      for (const all = [...family.series.values()].filter((series) => !sent || changed(series)); all.length > 0;) {
        const some = all.splice(0, this.#size - points);
        metrics.push(toOtel(family, some, sent, marks));
        if ((points += some.length) < this.#size) continue;
        yield batch();
        this.#size = Math.min(POINTS_AT_A_TIME, 2 * this.#size);
        [metrics, marks, points] = [[], [], 0];
      }
    }
    if (metrics.length > 0) yield batch();
  }

  /** Undefined for a metric that is pushed as it stands. */
  #sentOf(family: Family): Map<string, Sent> | undefined {
    const preferred = this.exporter.selectAggregationTemporality?.(TYPES[family.type][1]);
    if (family.type === 'gauge' || preferred !== AggregationTemporality.DELTA) return undefined;
    const sent = this.#sent.get(family) ?? new Map<string, Sent>();
    // A finding's series is taken away when it is no longer among the worst, and starts from zero if it comes back.
    for (const key of sent.keys()) if (!family.series.has(key)) sent.delete(key);
    this.#sent.set(family, sent);
    return sent;
  }
}

function toOtel(
  family: Family,
  some: Series[],
  sent: Map<string, Sent> | undefined,
  marks: (() => void)[],
): Metrics.MetricData {
  const endTime = otelTime(now());
  const { name, help, type, buckets } = family;
  const dataPoints = some.map((series) => {
    const totals = [...series.values];
    const earlier = sent?.get(keyOf(series));
    const before = earlier && earlier.values[0]! <= totals[0]! ? earlier : undefined;
    const values = totals.map((total, index) => total - (before?.values[index] ?? 0));
    if (sent) marks.push(() => sent.set(keyOf(series), { values: totals, at: endTime }));
    const histogram = {
      buckets: { boundaries: buckets, counts: values.slice(0, -1) },
      sum: sumOf(values),
      count: countOf(values),
    };
    const value = type === 'histogram' ? histogram : values[0]!;
    // A backend that adds a zero at the start time can count a series's first value.
    return { startTime: earlier?.at ?? startOf(series), endTime, attributes: family.labelsOf(series), value };
  });
  return {
    // No unit: the names have theirs, and a collector would add it to them again.
    descriptor: { name, description: help, unit: '', valueType: 1 },
    aggregationTemporality: sent ? AggregationTemporality.DELTA : AggregationTemporality.CUMULATIVE,
    dataPointType: TYPES[type][0],
    isMonotonic: true,
    dataPoints,
  } as Metrics.MetricData;
}
