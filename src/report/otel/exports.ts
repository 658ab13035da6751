// What the SDK's exporters must not do in somebody else's process: hold its exit, lose spans unseen, or pass it errors.
import type { tracing } from '@opentelemetry/sdk-node';
import { countDrop } from '../../base/diagnostics/drops';
import { messageOf } from '../../base/text/printable';
import { asExporter } from '../../runtime/context/context';
import { flushAtExit } from '../exit';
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
