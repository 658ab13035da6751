import type { HrTime } from '@opentelemetry/api';
import * as sdk from '@opentelemetry/sdk-metrics';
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

function countingLosses(exporter: sdk.PushMetricExporter): sdk.PushMetricExporter {
  return {
    export: (metrics, done) =>
      exporter.export(metrics, (result) => {
        if (result.code !== 0) {
          countDrop('metric_pushes');
          warnOnce('metric-pushes', `Metrics could not be pushed over OTLP: ${messageOf(result.error)}`);
        }
        done({ code: 0 });
      }),
    forceFlush: () => exporter.forceFlush(),
    shutdown: () => exporter.shutdown(),
  };
}

/** Pushes the same metrics, under the same names, over OTLP. It takes no global. */
export function pushMetrics(gather: Gather): () => void {
  const resource = ownResource();
  const producer: sdk.MetricProducer = {
    async collect() {
      await gather([]);
      refreshOwnMetrics();
      refreshFindingSeconds();
      const metrics = families.filter((family) => family.series.size > 0).map((family) => toOtel(family));
      return { resourceMetrics: { resource, scopeMetrics: [{ scope: { name: 'postcancel' }, metrics }] }, errors: [] };
    },
  };
  const exportIntervalMillis = otelNumber('METRIC_EXPORT_INTERVAL', 60_000);
  const provider = asExporter(() => {
    const reader = new sdk.PeriodicExportingMetricReader({
      exporter: countingLosses(otlpMetricExporter()),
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
