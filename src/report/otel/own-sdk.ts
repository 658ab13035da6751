import type { TracerProvider } from '@opentelemetry/api';
import * as tracing from '@opentelemetry/sdk-trace-base';
import { asExporter } from '../../context/context';
import { countDrop } from '../../diagnostics/drops';
import { warnOnce } from '../../diagnostics/log';
import { messageOf } from '../../text/printable';
import { flushAtExit } from '../exit';
import { exportersFor, otelNumber, withLowerCaseEnums } from './settings';
import { otlpSpanExporter, ownResource, zipkinExporter } from './transport';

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
  const batch = new tracing.BatchSpanProcessor(counting, {
    maxQueueSize,
    // A batch is encoded in one go, and the SDK's 512 would stall the host.
    maxExportBatchSize: Math.min(maxQueueSize, otelNumber('BSP_MAX_EXPORT_BATCH_SIZE', 128)),
  });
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

/** Call it for each span that is made. */
export function noteOwnSpan(): void {
  unflushed = true;
}

function processorFor(exporter: string): tracing.SpanProcessor[] {
  if (exporter === 'otlp') return [countingProcessor(otlpSpanExporter())];
  if (exporter === 'console') return [new tracing.SimpleSpanProcessor(new tracing.ConsoleSpanExporter())];
  if (exporter === 'zipkin') return [countingProcessor(zipkinExporter())];
  warnOnce('span-exporter', `OTEL_TRACES_EXPORTER names "${exporter}", which is not one of otlp, zipkin, console.`);
  return [];
}

/** Starts an SDK for the agent's spans alone. It takes no global, so the host can still start its own. */
export function startOwnSdk(): TracerProvider | undefined {
  const spanProcessors = asExporter(() => [...new Set(exportersFor('TRACES'))].flatMap((name) => processorFor(name)));
  if (spanProcessors.length === 0) return undefined;
  // It reads the sampler and the span limits from the environment.
  const provider = withLowerCaseEnums(
    () => new tracing.BasicTracerProvider({ resource: ownResource(), spanProcessors }),
  );
  flushAtExit(() => {
    if (!unflushed) return undefined;
    unflushed = false;
    return asExporter(() => provider.forceFlush());
  });
  return provider;
}
