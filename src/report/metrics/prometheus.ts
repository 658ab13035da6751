import type { Registry } from 'prom-client';
import { nextTurn } from '../../books/alarms';
import { families, findingSeconds } from './catalogue';
import { countOf, type Family, type Series, sumOf } from './family';
import { refreshFindingSeconds, refreshFindingSecondsInSteps } from './findings';
import { refreshOwnMetrics } from './record';

interface Sample {
  metricName?: string;
  labels: Record<string, string | number>;
  value: number;
}

/** The event loop gets a turn after about this many lines. */
const LINES_AT_A_TIME = 500;

function samplesOf(family: Family, series: Series): Sample[] {
  const labels = family.labelsOf(series);
  const { name, buckets } = family;
  const { values } = series;
  if (family.type !== 'histogram') return [{ labels, value: values[0]! }];
  let below = 0;
  return [
    ...[...buckets, '+Inf'].map((le, index) => ({
      metricName: `${name}_bucket`,
      labels: { ...labels, le },
      value: (below += values[index]!),
    })),
    { metricName: `${name}_sum`, labels, value: sumOf(values) },
    { metricName: `${name}_count`, labels, value: countOf(values) },
  ];
}

/** What a prom-client registry needs of a metric. The registry may rename it, for OpenMetrics. */
function asMetric(family: Family, series: () => Series[]): { name: string; get(): Promise<object> } {
  const { name, help, type } = family;
  const metric = {
    name,
    help,
    type,
    get: async () => ({
      name: metric.name,
      help,
      type,
      aggregator: name.endsWith('_start_time_seconds') ? 'min' : 'sum',
      values: series().flatMap((one) => samplesOf(family, one)),
    }),
    reset(): void {},
  };
  return metric;
}

/** The part of a prom-client `Registry` that is used. */
export interface MetricRegistry {
  registerMetric(metric: never): void;
  getSingleMetric(name: string): unknown;
}

const served = new WeakSet<MetricRegistry>();

export function addTo(registry: MetricRegistry): void {
  if (served.has(registry) && families.some(({ name }) => registry.getSingleMetric(name))) return;
  served.add(registry);
  for (const family of families) {
    const current = (): Series[] => {
      refreshOwnMetrics();
      if (family === findingSeconds) refreshFindingSeconds();
      return [...family.series.values()];
    };
    registry.registerMetric(asMetric(family, current) as never);
  }
}

type Formatter = Registry & { getMetricsAsString(metric: object): Promise<string> };
let formatter: Formatter | undefined;

/** Prometheus text, in slices, so that a scrape at the label caps does not stall the host. */
export async function* renderMetrics(): AsyncGenerator<string> {
  // The package's index loads all its default collectors too, which takes 60 ms and 10 MiB.
  formatter ??= new (require('prom-client/lib/registry') as new () => Formatter)();
  await refreshFindingSecondsInSteps();
  refreshOwnMetrics();
  let lines = LINES_AT_A_TIME;
  for (const family of families) {
    const all = [...family.series.values()];
    const linesEach = family.type === 'histogram' ? family.buckets.length + 3 : 1;
    const step = Math.ceil(LINES_AT_A_TIME / linesEach);
    for (let from = 0; from === 0 || from < all.length; from += step) {
      if (lines >= LINES_AT_A_TIME) {
        lines = 0;
        await nextTurn();
      }
      const slice = all.slice(from, from + step);
      const part = await formatter.getMetricsAsString(asMetric(family, () => slice));
      yield `${from === 0 ? part : part.replace(/^# HELP.*\n# TYPE.*\n/, '')}\n`;
      lines += slice.length * linesEach;
    }
  }
}
