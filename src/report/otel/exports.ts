// What the SDK's exporters must not do in somebody else's process: hold its exit, lose spans unseen, or pass it errors.
import type { ClientRequest } from 'node:http';
import type { tracing } from '@opentelemetry/sdk-node';
import { countDrop } from '../../base/diagnostics/drops';
import { guard } from '../../base/diagnostics/faults';
import { subscribe } from '../../base/natives';
import { messageOf } from '../../base/text/printable';
import { asExporter, storage } from '../../runtime/context/context';
import { flushAtExit } from '../exit';
import { warnOfFailedExport } from './sdk-log';

export function keepExportsFromHoldingExit(): void {
  // An exporter's first send imports `http`, which makes Node load undici. Reading this does so before the traffic.
  void (require('node:http') as { WebSocket?: unknown }).WebSocket;
  subscribe(
    'http.client.request.start',
    guard('spans', (message) => {
      if (storage.getStore()?.mode !== 'exporter') return;
      const { request } = message as { request: ClientRequest };
      if (request.socket) request.socket.unref();
      else request.once('socket', (socket) => socket.unref());
    }),
  );
}

/** Counts what one of the SDK's processors loses, keeps its work out of every request, and flushes it at exit. */
export function restrain(processor: tracing.SpanProcessor, exporter: tracing.SpanExporter, queueSize: number): void {
  const [send, onEnd] = [exporter.export.bind(exporter), processor.onEnd.bind(processor)];
  let queued = 0;
  let isFlushed = true;
  exporter.export = (spans, done): void => {
    queued -= spans.length;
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
    if (queued >= queueSize) return countDrop('spans');
    queued++;
    isFlushed = false;
    asExporter(() => onEnd(span));
  };
  flushAtExit(() => {
    if (isFlushed) return undefined;
    isFlushed = true;
    return asExporter(() => processor.forceFlush().then(() => exporter.forceFlush?.()));
  });
}
