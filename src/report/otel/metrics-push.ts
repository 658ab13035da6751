import type { HrTime } from '@opentelemetry/api';
import * as sdk from '@opentelemetry/sdk-metrics';
import { nextTurn } from '../../books/alarms';
import { asExporter } from '../../context/context';
import { countDrop } from '../../diagnostics/drops';
import { warnOnce } from '../../diagnostics/log';
import { messageOf } from '../../text/printable';
import { epochMs, now } from '../../time/now';
import type { Gather } from '../endpoint/routes';
import { flushAtExit } from '../exit';
import { families, startTime } from '../metrics/catalogue';
import { countOf, type Family, sumOf } from '../metrics/family';
import { refreshFindingSeconds } from '../metrics/findings';
import { refreshOwnMetrics } from '../metrics/record';
import { otelNumber } from './settings';
import { otlpMetricExporter, ownResource } from './transport';

const hrTime = (ms: number): HrTime => [Math.floor(ms / 1000), Math.round((ms % 1000) * 1e6)];

/** An export is encoded in one go, so a large push is several. */
const POINTS_AT_A_TIME = 300;

function toOtel(family: Family): sdk.MetricData {
  const times = { startTime: hrTime(startTime.at([]).values[0]! * 1000), endTime: hrTime(epochMs(now())) };
  const { name, help, type, buckets } = family;
  const dataPoints = [...family.series.values()].map((series) => {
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

function slicesOf({ resource, scopeMetrics }: sdk.ResourceMetrics): sdk.ResourceMetrics[] {
  const slices: sdk.ResourceMetrics[] = [];
  let room = 0;
  for (const { scope, metrics } of scopeMetrics) {
    for (const metric of metrics) {
      for (let from = 0; from < metric.dataPoints.length; from += POINTS_AT_A_TIME) {
        const dataPoints = metric.dataPoints.slice(from, from + POINTS_AT_A_TIME);
        if ((room -= dataPoints.length) < 0) {
          slices.push({ resource, scopeMetrics: [{ scope, metrics: [] }] });
          room = POINTS_AT_A_TIME - dataPoints.length;
        }
        slices.at(-1)!.scopeMetrics[0]!.metrics.push({ ...metric, dataPoints } as sdk.MetricData);
      }
    }
  }
  return slices;
}

function inSlices(exporter: sdk.PushMetricExporter): sdk.PushMetricExporter {
  function send([slice, ...rest]: sdk.ResourceMetrics[], done: (result: { code: 0 }) => void): void {
    if (!slice) return done({ code: 0 });
    exporter.export(slice, (result) => {
      if (result.code === 0) return send(rest, done);
      countDrop('metric_pushes');
      warnOnce('metric-pushes', `Metrics could not be pushed over OTLP: ${messageOf(result.error)}`);
      // Reported as a success, or the SDK would pass the error to the host's global handler.
      done({ code: 0 });
    });
  }
  return {
    export: (metrics, done) => send(slicesOf(metrics), done),
    forceFlush: () => exporter.forceFlush(),
    shutdown: () => exporter.shutdown(),
  };
}

let prepared: { resource: ReturnType<typeof ownResource>; exporter: sdk.PushMetricExporter } | undefined;

/** Loads all that a push needs. */
export const prepareToPush = (): NonNullable<typeof prepared> =>
  (prepared ??= { resource: ownResource(), exporter: asExporter(otlpMetricExporter) });

/** Pushes the same metrics, under the same names, over OTLP. It takes no global. */
export function pushMetrics(gather: Gather): () => void {
  const { resource, exporter } = prepareToPush();
  prepared = undefined;
  const producer: sdk.MetricProducer = {
    async collect() {
      await gather([]);
      refreshOwnMetrics();
      refreshFindingSeconds();
      const metrics: sdk.MetricData[] = [];
      for (const family of families.filter(({ series }) => series.size > 0)) {
        metrics.push(toOtel(family));
        if (family.series.size > POINTS_AT_A_TIME) await nextTurn();
      }
      return { resourceMetrics: { resource, scopeMetrics: [{ scope: { name: 'postcancel' }, metrics }] }, errors: [] };
    },
  };
  const exportIntervalMillis = otelNumber('METRIC_EXPORT_INTERVAL', 60_000);
  const provider = asExporter(() => {
    const reader = new sdk.PeriodicExportingMetricReader({
      exporter: inSlices(exporter),
      exportIntervalMillis,
      exportTimeoutMillis: Math.min(exportIntervalMillis, otelNumber('METRIC_EXPORT_TIMEOUT', 30_000)),
      metricProducers: [producer],
    });
    return new sdk.MeterProvider({ resource, readers: [reader] });
  });
  let stopped = false;
  const stop = (): Promise<void> | undefined => {
    if (stopped) return undefined;
    stopped = true;
    return asExporter(() => provider.shutdown()).catch(() => {});
  };
  flushAtExit(stop);
  return () => void stop();
}
