import type { Context as OtelContext, Span, Tracer } from '@opentelemetry/api';
import { printable } from '../../base/text/printable';
import { now } from '../../base/time/now';
import { slot } from '../../ledger/slots';
import type { RequestView } from '../../ledger/views';
import { globals, hostHasTracer, serverContext } from '../../runtime/context/host-otel';
import { requestAttributes } from './attributes';
import { methodInName } from './conventions';
import { otelTime } from './times';
import { api, propagator } from './tracer';

const TRACEPARENT = /^(?!ff)[\da-f]{2}-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})/;

const ownSpan = slot<Span>();
const callersTrace = slot<OtelContext>();

/** A relay's token always holds a W3C `traceparent`, whatever the propagators are. */
function contextOfToken(traceparent: string | undefined): OtelContext {
  const { ROOT_CONTEXT, trace } = api();
  const [, traceId, spanId, flags] = TRACEPARENT.exec(traceparent ?? '') ?? [];
  if (!traceId || !spanId) return ROOT_CONTEXT;
  return trace.setSpanContext(ROOT_CONTEXT, {
    traceId,
    spanId,
    traceFlags: Number.parseInt(flags!, 16),
    isRemote: true,
  });
}

function readCallersTrace({ exchange, protocol }: RequestView): OtelContext {
  const { ROOT_CONTEXT } = api();
  const get = (_: unknown, name: string): string | undefined => exchange?.header?.(name);
  const hostHasNone = hostHasTracer() && !globals()!.propagation?.fields().length;
  if (protocol === 'job' || hostHasNone) return contextOfToken(get(undefined, 'traceparent'));
  return propagator()?.extract(ROOT_CONTEXT, undefined, { get, keys: () => [] }) ?? ROOT_CONTEXT;
}

/** The caller's trace, if the request named one. */
export const remoteContext = (request: RequestView): OtelContext =>
  callersTrace.get(request) ?? readCallersTrace(request);

export function traceparentOf(span: Span): string {
  const { traceId, spanId, traceFlags } = span.spanContext();
  return `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, '0')}`;
}

/** Ends the span that the agent made for the request, if it made one. */
export function endRequestSpan(request: RequestView, at: number): void {
  const span = ownSpan.get(request);
  if (!span) return;
  ownSpan.set(request, undefined);
  span
    .updateName(`${methodInName(request.method)} ${printable(request.route)}`)
    .setAttributes(requestAttributes(request));
  span.end(otelTime(at));
}

/** A host's span can hold its request, and the record outlives that. */
function keepOnlyIds(request: RequestView): void {
  const { trace, ROOT_CONTEXT } = api();
  const known = serverContext.get(request);
  const ids = known && trace.getSpanContext(known);
  serverContext.set(request, ids && trace.setSpanContext(ROOT_CONTEXT, ids));
}

/** The request is about to let go of its headers. */
export function requestSettled(request: RequestView): void {
  if (request.state === 'cancelled') {
    callersTrace.set(request, remoteContext(request));
    keepOnlyIds(request);
  }
  // That of a cancelled request ends with its record, so that it spans all of the work.
  if (!request.cancellation && ownSpan.get(request)) endRequestSpan(request, now());
}

/** The context of the host's server span. If the host makes none, a span for the request is made now, backdated. */
export function contextOfRequest(tracer: Tracer, request: RequestView): OtelContext {
  const { trace, SpanKind } = api();
  const known = serverContext.get(request);
  if (known && trace.getSpan(known)) return known;
  const parent = remoteContext(request);
  const span = tracer.startSpan('request', { kind: SpanKind.SERVER, startTime: otelTime(request.startedAt) }, parent);
  const context = trace.setSpan(parent, span);
  ownSpan.set(request, span);
  serverContext.set(request, context);
  if (request.state !== 'open' && !request.cancellation) endRequestSpan(request, now());
  return context;
}
