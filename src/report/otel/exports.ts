// What the SDK's exporters must not do in somebody else's process: hold its exit, lose spans unseen, or pass it errors.
import type { tracing } from '@opentelemetry/sdk-node';
import { countDrop } from '../../base/diagnostics/drops';
import { messageOf, printable } from '../../base/text/printable';
import { asExporter } from '../../runtime/context/context';
import { flushAtExit } from '../exit';
import { plural } from '../wording';
import { warnOfFailedExport } from './sdk-log';

/** Of the spans that wait for one exporter, whatever `OTEL_BSP_MAX_QUEUE_SIZE` says. */
const MAX_QUEUED_BYTES = 8 * 1024 * 1024;
/** About what the SDK's own objects for one span take. */
const SPAN_BYTES = 1024;

const bytesOf = ({ name, attributes }: tracing.ReadableSpan): number =>
  Object.values(attributes).reduce<number>((sum, value) => sum + String(value).length, SPAN_BYTES + name.length);

/** Counts what one of the SDK's processors loses, keeps its work out of every request, and flushes it at exit. */
export function restrain(processor: tracing.SpanProcessor, exporter: tracing.SpanExporter, queueSize: number): void {
  const [send, onEnd] = [exporter.export.bind(exporter), processor.onEnd.bind(processor)];
  let queued = 0;
  let queuedBytes = 0;
  let isFlushed = true;
  countRejections(exporter, 'spans');
  exporter.export = (spans, done): void => {
    queued -= spans.length;
    for (const span of spans) queuedBytes -= bytesOf(span);
    send(spans, ({ code, error }) => {
      if (code !== 0) {
        countDrop('spans', spans.length);
        warnOfFailedExport('spans', `Spans could not be exported, and are dropped: ${messageOf(error)}`);
      }
      // Reported as a success, or the SDK would pass the error to the host's global handler.
      done({ code: 0 });
    });
  };
  processor.onEnd = (span): void => {
    if ((span.spanContext().traceFlags & 1) === 0) return;
    if (queued >= queueSize || queuedBytes >= MAX_QUEUED_BYTES) return countDrop('spans');
    queued++;
    queuedBytes += bytesOf(span);
    isFlushed = false;
    asExporter(() => onEnd(span));
  };
  flushAtExit(() => {
    if (isFlushed) return undefined;
    isFlushed = true;
    return asExporter(() => processor.forceFlush().then(() => exporter.forceFlush?.()));
  });
}

interface Rejections {
  partialSuccess?: { rejectedSpans?: unknown; rejectedDataPoints?: unknown; errorMessage?: unknown };
}

/** A collector can answer with success and still reject a part. OTLP exporters tell only the global logger of that. */
export function countRejections(exporter: object, source: 'spans' | 'metric_pushes'): void {
  const delegate = (exporter as { _delegate?: { _responseHandler?: object } })._delegate;
  if (!delegate?._responseHandler) return;
  delegate._responseHandler = {
    handleResponse(response: Rejections | undefined): void {
      const { rejectedSpans, rejectedDataPoints, errorMessage } = response?.partialSuccess ?? {};
      const count = Number(rejectedSpans ?? rejectedDataPoints);
      if (!(count > 0 && count < Infinity)) return;
      countDrop(source, source === 'spans' ? count : 1);
      const what = plural(count, source === 'spans' ? 'span' : 'data point');
      warnOfFailedExport(
        `rejected-${source}`,
        `The collector rejected ${what}: ${printable(String(errorMessage ?? ''))}`,
      );
    },
  };
}
