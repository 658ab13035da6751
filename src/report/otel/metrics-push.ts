import type { HrTime } from '@opentelemetry/api';
import * as sdk from '@opentelemetry/sdk-metrics';
import { after, nextTurn } from '../../books/alarms';
import { asExporter } from '../../context/context';
import { countDrop } from '../../diagnostics/drops';
import { warnOnce } from '../../diagnostics/log';
import type { Alarm } from '../../ledger/types';
import { messageOf } from '../../text/printable';
import { epochMs, now } from '../../time/now';
import type { Gather } from '../endpoint/routes';
import { flushAtExit } from '../exit';
import { families, startTime } from '../metrics/catalogue';
import { countOf, type Family, type Series, sumOf } from '../metrics/family';
import { refreshFindingSeconds } from '../metrics/findings';
import { refreshOwnMetrics } from '../metrics/record';
import { otelNumber } from './settings';
import { otlpMetricExporter, ownResource } from './transport';

const hrTime = (ms: number): HrTime => [Math.floor(ms / 1000), Math.round((ms % 1000) * 1e6)];

/** An export is encoded in one go, so a large push is several. */
const POINTS_AT_A_TIME = 200;
/** The encoder is slow until it has run, so a process's first exports are smaller. */
let pointsNow = 25;

function toOtel(family: Family, some: Series[]): sdk.MetricData {
  const times = { startTime: hrTime(startTime.at([]).values[0]! * 1000), endTime: hrTime(epochMs(now())) };
  const { name, help, type, buckets } = family;
  const dataPoints = some.map((series) => {
    const { values } = series;
    const histogram = {
      buckets: { boundaries: buckets, counts: values.slice(0, -1) },
      sum: sumOf(values),
      count: countOf(values),
    };
    return { ...times, attributes: family.labelsOf(series), value: type === 'histogram' ? histogram : values[0]! };
  });
  return {
    // No unit: the names have theirs, and a collector would add it to them again.
    descriptor: { name, description: help, unit: '', valueType: 1 },
    aggregationTemporality: sdk.AggregationTemporality.CUMULATIVE,
    dataPointType: {
      counter: sdk.DataPointType.SUM,
      gauge: sdk.DataPointType.GAUGE,
      histogram: sdk.DataPointType.HISTOGRAM,
    }[type],
    isMonotonic: true,
    dataPoints,
  } as sdk.MetricData;
}

function* slices(): Generator<sdk.MetricData[]> {
  let slice: sdk.MetricData[] = [];
  let points = 0;
  for (const family of families) {
    for (const all = [...family.series.values()]; all.length > 0;) {
      const some = all.splice(0, pointsNow - points);
      slice.push(toOtel(family, some));
      if ((points += some.length) < pointsNow) continue;
      yield slice;
      pointsNow = Math.min(POINTS_AT_A_TIME, 2 * pointsNow);
      [slice, points] = [[], 0];
    }
  }
  if (slice.length > 0) yield slice;
}

let prepared: { resource: ReturnType<typeof ownResource>; exporter: sdk.PushMetricExporter } | undefined;

/** Loads all that a push needs. */
export const prepareToPush = (): NonNullable<typeof prepared> =>
  (prepared ??= { resource: ownResource(), exporter: asExporter(otlpMetricExporter) });

/** Pushes the same metrics, under the same names, over OTLP. It takes no global. */
export function pushMetrics(gather: Gather): () => void {
  const { resource, exporter } = prepareToPush();
  prepared = undefined;
  const intervalMs = otelNumber('METRIC_EXPORT_INTERVAL', 60_000);
  const timeoutMs = otelNumber('METRIC_EXPORT_TIMEOUT', 30_000);

  const send = (metrics: sdk.MetricData[]): Promise<void> =>
    new Promise((resolve, reject) => {
      const batch = { resource, scopeMetrics: [{ scope: { name: 'postcancel' }, metrics }] };
      asExporter(() => exporter.export(batch, ({ code, error }) => (code === 0 ? resolve() : reject(error))));
    });

  async function push(): Promise<void> {
    const limit = now() + timeoutMs;
    try {
      await gather([]);
      await refreshFindingSeconds();
      refreshOwnMetrics();
      await nextTurn();
      for (const metrics of slices()) {
        if (now() > limit) throw new Error('it took longer than OTEL_METRIC_EXPORT_TIMEOUT');
        await send(metrics);
        await nextTurn();
      }
    } catch (error) {
      countDrop('metric_pushes');
      warnOnce('metric-pushes', `Metrics could not be pushed over OTLP: ${messageOf(error)}`);
    }
  }

  let pushing: Promise<unknown> | undefined;
  let alarm: Alarm | undefined;
  function pushLater(): void {
    alarm = after(intervalMs, () => {
      pushing ??= push().then(() => (pushing = undefined));
      pushLater();
    });
  }
  function stop(): Promise<void> | undefined {
    if (!alarm) return undefined;
    alarm = void alarm.cancel();
    return asExporter(() =>
      Promise.resolve(pushing)
        .then(push)
        .then(() => exporter.shutdown()),
    ).catch(() => {});
  }
  pushLater();
  flushAtExit(stop);
  return () => void stop();
}
