import { subscribe } from '../../core/books';
import { epochMs } from '../../core/clock';
import { serverContext } from '../../core/host-otel';
import { printable } from '../../core/text';
import type { Aftermath } from '../../ledger/aftermath';
import type { RequestRecord } from '../../ledger/request';
import { aftermathAttributes, orphanAttributes } from './attributes';
import { contextOfRequest, requestSettled } from './request-span';
import { api, isTracing, tracer } from './tracer';

/** Written afterwards, from the recorded times, so nothing is paid while the request runs. */
function closed(aftermath: Aftermath): void {
  const active = tracer();
  if (!active) return;
  const { request, cancelledAt, orphans, workMs } = aftermath;
  const { trace } = api();
  const offset = epochMs(0);
  const parent = contextOfRequest(active, request);
  const span = active.startSpan(
    'post-cancel',
    { startTime: offset + cancelledAt, attributes: aftermathAttributes(aftermath) },
    parent,
  );
  for (const task of orphans.listed) {
    const options = { startTime: offset + task.startedAt, attributes: orphanAttributes(task) };
    const child = active.startSpan(
      `orphan ${task.kind} ${printable(task.target)}`,
      options,
      trace.setSpan(parent, span),
    );
    child.end(offset + task.account!.accruedUntil);
  }
  if (span.isRecording()) aftermath.traceId = span.spanContext().traceId;
  span.end(offset + cancelledAt + workMs);
  // A host's span can hold its request, and a lingering timer holds this record.
  serverContext.set(request, trace.setSpanContext(api().ROOT_CONTEXT, trace.getSpanContext(parent)!));
}

function settled(request: RequestRecord): void {
  if (isTracing()) requestSettled(request);
}

export function recordSpans(): void {
  subscribe('spans', { completed: settled, cancelled: settled, closed });
}
