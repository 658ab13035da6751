import type { Context as OtelContext, Span, Tracer } from '@opentelemetry/api';
import { serverContext } from '../../context/host-otel';
import { slot } from '../../context/slot';
import type { RequestView } from '../../ledger/views';
import { printable } from '../../text/printable';
import { epochMs, now } from '../../time/now';
import { requestAttributes } from './attributes';
import { methodInName } from './conventions';
import { api } from './tracer';

const TRACEPARENT = /^(?!ff)[\da-f]{2}-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})/;

const ownSpan = slot<Span>();
const traceHeaders = slot<(string | undefined)[]>();

const readHeaders = (request: RequestView): (string | undefined)[] =>
  traceHeaders.get(request) ?? ['traceparent', 'tracestate'].map((name) => request.exchange?.header?.(name));

/** The caller's trace, if the request named one. */
export function remoteContext(request: RequestView): OtelContext {
  const { ROOT_CONTEXT, trace, createTraceState } = api();
  const [traceparent, tracestate] = readHeaders(request);
  const [, traceId, spanId, flags] = TRACEPARENT.exec(traceparent ?? '') ?? [];
  if (!traceId || !spanId) return ROOT_CONTEXT;
  const traceState = tracestate ? createTraceState(tracestate) : undefined;
  return trace.setSpanContext(ROOT_CONTEXT, {
    traceId,
    spanId,
    traceFlags: Number.parseInt(flags!, 16),
    isRemote: true,
    traceState,
  });
}

export function traceparentOf(span: Span): string {
  const { traceId, spanId, traceFlags } = span.spanContext();
  return `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, '0')}`;
}

/** The request is about to let go of its headers. */
export function requestSettled(request: RequestView): void {
  const span = ownSpan.get(request);
  if (request.state === 'cancelled') traceHeaders.set(request, readHeaders(request));
  if (!span) return;
  ownSpan.set(request, undefined);
  span
    .updateName(`${methodInName(request.method)} ${printable(request.route)}`)
    .setAttributes(requestAttributes(request));
  span.end(epochMs(request.aftermath?.cancelledAt ?? now()));
}

/** The context of the host's server span. If the host makes none, a span for the request is made now, backdated. */
export function contextOfRequest(tracer: Tracer, request: RequestView): OtelContext {
  const { trace, SpanKind } = api();
  const known = serverContext.get(request);
  if (known && trace.getSpan(known)) return known;
  const parent = remoteContext(request);
  const span = tracer.startSpan('request', { kind: SpanKind.SERVER, startTime: epochMs(request.startedAt) }, parent);
  const context = trace.setSpan(parent, span);
  ownSpan.set(request, span);
  serverContext.set(request, context);
  if (request.state !== 'open') requestSettled(request);
  return context;
}
