import type { metrics as Metrics } from '@opentelemetry/sdk-node';
import { countDrop } from '../../base/diagnostics/drops';
import { messageOf } from '../../base/text/printable';
import { now } from '../../base/time/now';
import type { ScheduledCall } from '../../ledger/types';
import { after, nextTurn } from '../../runtime/clock';
import { asExporter } from '../../runtime/context/context';
import { hostHasTracer } from '../../runtime/context/host-otel';
import type { Gather } from '../endpoint/routes';
import { flushAtExit } from '../exit';
import { refreshFindingMetrics } from '../metrics/findings';
import { refreshOwnMetrics } from '../metrics/record';
import { countRejections } from './exports';
import { Batches } from './metric-batches';
import { ownPipeline, type Pipeline } from './own-sdk';
import { warnOfFailedExport } from './sdk-log';
import { otelNumber } from './settings';

/** Loads all that a push needs. */
export const prepareToPush = (): Pipeline => ownPipeline(!hostHasTracer());

/** Pushes the same metrics, under the same names, to the exporters that are named. */
export function pushMetrics(gather: Gather): () => void {
  const { resource, metricExporters } = prepareToPush();
  const outlets = metricExporters.map((exporter) => ({ exporter, batches: new Batches(exporter) }));
  for (const exporter of metricExporters) countRejections(exporter, 'metric_pushes');
  const intervalMs = otelNumber('METRIC_EXPORT_INTERVAL', 60_000);
  const timeoutMs = otelNumber('METRIC_EXPORT_TIMEOUT', 30_000);

  const send = (exporter: Metrics.PushMetricExporter, metrics: Metrics.MetricData[]): Promise<void> =>
    new Promise((resolve, reject) => {
      const batch = { resource, scopeMetrics: [{ scope: { name: 'postcancel' }, metrics }] };
      asExporter(() => exporter.export(batch, ({ code, error }) => (code === 0 ? resolve() : reject(error))));
    });

  function failed(error: unknown): void {
    countDrop('metric_pushes');
    warnOfFailedExport('metric-pushes', `Metrics could not be pushed: ${messageOf(error)}`);
  }

  async function pushTo({ exporter, batches }: (typeof outlets)[number]): Promise<void> {
    const limit = now() + timeoutMs;
    for (const { metrics, markSent } of batches.next()) {
      if (now() > limit) throw new Error('it took longer than OTEL_METRIC_EXPORT_TIMEOUT');
      await send(exporter, metrics);
      markSent();
      await nextTurn();
    }
  }

  async function pushToAll(): Promise<void> {
    await resource.waitForAsyncAttributes?.();
    await gather([]);
    await refreshFindingMetrics();
    refreshOwnMetrics();
    await nextTurn();
    for (const outlet of outlets) await pushTo(outlet).catch(failed);
  }

  const push = (): Promise<void> => pushToAll().catch(failed);
  let pushing: Promise<unknown> | undefined;
  let timer: ScheduledCall | undefined;
  function pushLater(): void {
    timer = after(intervalMs, () => {
      pushing ??= push().then(() => (pushing = undefined));
      pushLater();
    });
  }
  function stop(): Promise<unknown> | undefined {
    if (!timer) return undefined;
    timer = void timer.cancel();
    return asExporter(() =>
      Promise.resolve(pushing)
        .then(push)
        .then(() => Promise.all(metricExporters.map((exporter) => exporter.forceFlush()))),
    ).catch(() => {});
  }
  pushLater();
  flushAtExit(stop);
  return () => void stop();
}
