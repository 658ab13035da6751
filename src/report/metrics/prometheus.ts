import type { Registry } from 'prom-client';
import { queueMicrotask } from '../../base/natives';
import { loadLibrary } from '../../base/own-time';
import { now } from '../../base/time/now';
import { nextTurn } from '../../runtime/clock';
import { storage } from '../../runtime/context/context';
import { families } from './catalogue';
import { countOf, type Family, type Series, sumOf } from './family';
import { refreshFindingMetrics } from './findings';
import { refreshOwnMetrics } from './record';
import { type Reader, Scrapers } from './scrapers';

interface Sample {
  metricName?: string;
  labels: Record<string, string | number>;
  value: number;
}

/** The event loop gets a turn after about this many lines. */
const LINES_AT_A_TIME = 500;
let linesThisTurn = 0;

/** A family's series, a slice at a time, so that a scrape at the label caps does not stall the host. */
async function* slicesOf(family: Family): AsyncGenerator<Series[]> {
  const all = [...family.series.values()];
  const linesEach = family.type === 'histogram' ? family.buckets.length + 3 : 1;
  do {
    const slice = all.splice(0, Math.ceil(LINES_AT_A_TIME / linesEach));
    if ((linesThisTurn += slice.length * linesEach) > LINES_AT_A_TIME) {
      await nextTurn();
      linesThisTurn = slice.length * linesEach;
    }
    yield slice;
  } while (all.length > 0);
}

function samplesOf(family: Family, series: Series, zerosAfter: number): Sample[] {
  const { name, buckets, type } = family;
  const values = type !== 'gauge' && series.createdAt > zerosAfter ? series.values.map(() => 0) : series.values;
  const labels = family.labelsOf(series);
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
function asMetric(family: Family, samples: () => Promise<Sample[]>): { name: string; get(): Promise<object> } {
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
      values: await samples(),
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

/** Brings the figures up to date, and gives the time after which new counters are to be shown at zero. */
async function beginScrape(scrapers: Scrapers, reader: Reader | undefined): Promise<number> {
  await refreshFindingMetrics();
  refreshOwnMetrics();
  return scrapers.zerosAfter(reader, now());
}

async function currentSamples(family: Family, scrape: Promise<number>): Promise<Sample[]> {
  const [samples, zerosAfter]: [Sample[], number] = [[], await scrape];
  for await (const slice of slicesOf(family))
    for (const series of slice) samples.push(...samplesOf(family, series, zerosAfter));
  return samples;
}

let lastInLine: Promise<unknown> = Promise.resolve();

/** A registry asks for all of its metrics at once, and formats each as it comes. So they come one by one. */
function inLine(family: Family, scrape: Promise<number>): Promise<Sample[]> {
  const samples = lastInLine.then(() => currentSamples(family, scrape));
  lastInLine = samples.catch(() => {});
  return samples;
}

/** The request in which the host reads its registry. */
function hostsReader(): Reader | undefined {
  const exchange = storage.getStore()?.request?.exchange;
  return exchange && { address: exchange.peer?.(), header: (name) => exchange.header?.(name) };
}

const served = new WeakSet<MetricRegistry>();

export function addTo(registry: MetricRegistry): void {
  if (served.has(registry) && families.some(({ name }) => registry.getSingleMetric(name))) return;
  served.add(registry);
  const scrapers = new Scrapers();
  let scrape: Promise<number> | undefined;
  // All that is asked for in one go is one scrape.
  function currentScrape(): Promise<number> {
    if (!scrape) queueMicrotask(() => (scrape = undefined));
    return (scrape ??= beginScrape(scrapers, hostsReader()));
  }
  for (const family of families)
    registry.registerMetric(asMetric(family, () => inLine(family, currentScrape())) as never);
}

type Formatter = Registry & { getMetricsAsString(metric: object): Promise<string> };
let formatter: Formatter | undefined;
const ownScrapers = new Scrapers();

/** Prometheus text. */
export async function* renderMetrics(reader: Reader): AsyncGenerator<string> {
  // The package's index loads all its default collectors too, which takes 60 ms and 10 MiB.
  formatter ??= new (loadLibrary(() => require('prom-client/lib/registry') as new () => Formatter))();
  const zerosAfter = await beginScrape(ownScrapers, reader);
  for (const family of families) {
    let isFirst = true;
    for await (const slice of slicesOf(family)) {
      const metric = asMetric(family, async () => slice.flatMap((series) => samplesOf(family, series, zerosAfter)));
      const part = await formatter.getMetricsAsString(metric);
      yield `${isFirst ? part : part.replace(/^# HELP.*\n# TYPE.*\n/, '')}\n`;
      isFirst = false;
    }
  }
}
