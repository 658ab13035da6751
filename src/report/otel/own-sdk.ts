import type { TracerProvider } from '@opentelemetry/api';
import type { tracing } from '@opentelemetry/sdk-node';
import { asExporter } from '../../core/context';
import { countDrop } from '../../core/faults';
import { warnOnce } from '../../core/log';
import { messageOf } from '../../core/text';
import { flushAtExit } from '../exit';
import { exportersFor, otelNumber } from './settings';
import { loadSdk, otlpSpanExporter, ownResource } from './transport';

let unflushed = false;

/** The SDK's batch processor, with its losses counted and its work kept out of every request. */
function countingProcessor(exporter: tracing.SpanExporter): tracing.SpanProcessor {
  const maxQueueSize = otelNumber('BSP_MAX_QUEUE_SIZE', 2048);
  let queued = 0;
  const counting: tracing.SpanExporter = {
    export(spans, done) {
      queued -= spans.length;
      exporter.export(spans, (result) => {
        if (result.code !== 0) {
          countDrop('spans', spans.length);
          warnOnce('spans', `Spans could not be exported, and are dropped: ${messageOf(result.error)}`);
        }
        // Reported as a success, or the SDK would pass the error to the host's global handler.
        done({ code: 0 });
      });
    },
    shutdown: () => exporter.shutdown(),
  };
  const batch = new (loadSdk().tracing.BatchSpanProcessor)(counting, { maxQueueSize });
  return {
    onStart() {},
    onEnd(span) {
      if ((span.spanContext().traceFlags & 1) === 0) return;
      if (queued >= maxQueueSize) return countDrop('spans');
      queued++;
      asExporter(() => batch.onEnd(span));
    },
    forceFlush: () => batch.forceFlush().then(() => exporter.forceFlush?.()),
    shutdown: () => batch.shutdown(),
  };
}

/** Calls `run` while `object[key]` is replaced. */
function shadowed(object: object, key: string, value: unknown, run: () => void): void {
  const own = Object.getOwnPropertyDescriptor(object, key);
  Object.defineProperty(object, key, { value, configurable: true, writable: true });
  try {
    run();
  } finally {
    if (own) Object.defineProperty(object, key, own);
    else Reflect.deleteProperty(object, key);
  }
}

/** Call it for each span that is made. */
export function noteOwnSpan(): void {
  unflushed = true;
}

/** Starts the Node SDK for the agent's spans alone. It takes no global, so the host can still start its own. */
export function startOwnSdk(): TracerProvider | undefined {
  const sdk = loadSdk();
  // Any other exporter is the SDK's to set up.
  const onlyOtlp = exportersFor('TRACES').join() === 'otlp';
  let provider: (TracerProvider & { forceFlush(): Promise<void> }) | undefined;
  const keepPrivate = (offered: typeof provider): boolean => Boolean((provider = offered));
  const start = (): void =>
    new sdk.NodeSDK({
      ...(onlyOtlp && { spanProcessors: [countingProcessor(otlpSpanExporter())] }),
      resource: ownResource(sdk),
      autoDetectResources: false,
      contextManager: null as never,
      textMapPropagator: null,
      metricReaders: [],
    }).start();
  const withoutLogs = { ...process.env, OTEL_LOGS_EXPORTER: 'none' };
  asExporter(() =>
    shadowed(sdk.api.trace, 'setGlobalTracerProvider', keepPrivate, () =>
      shadowed(
        sdk.api.diag,
        'setLogger',
        () => true,
        () => shadowed(process, 'env', withoutLogs, start),
      ),
    ),
  );
  flushAtExit(() => {
    if (!unflushed) return undefined;
    unflushed = false;
    return asExporter(() => provider?.forceFlush());
  });
  return provider;
}
