import type { Context as OtelContext, Span, Tracer } from '@opentelemetry/api';
import { guard } from '../../base/diagnostics/faults';
import { printable } from '../../base/text/printable';
import { now } from '../../base/time/now';
import type { Ending } from '../../ledger/types';
import type { Context } from '../../runtime/context/context';
import { activeOtelContext, globals, hostHasTracer, serverContext } from '../../runtime/context/host-otel';
import type { ScopeSpan, ScopeTracer } from '../../scope/ports';
import { OUTCOME, REASON } from './attributes';
import { contextOfRequest, remoteContext, traceparentOf } from './request-span';
import { otelTime } from './times';
import { api, tracer } from './tracer';

const finish = guard('spans', (span: Span, ending: Ending, reason: string | undefined, error: unknown) => {
  span.setAttributes({ [OUTCOME]: ending, [REASON]: reason });
  // Its type only: an error's message can quote a prompt or a query.
  if (ending === 'failed')
    span
      .setAttribute('error.type', error instanceof Error ? printable(error.name) : '_OTHER')
      .setStatus({ code: api().SpanStatusCode.ERROR });
  span.end(otelTime(now()));
});

class OtelScopeSpan implements ScopeSpan {
  constructor(
    readonly span: Span,
    readonly context: OtelContext,
  ) {}

  get traceId(): string {
    return this.span.spanContext().traceId;
  }

  run<Result>(fn: () => Result): Result {
    const manager = hostHasTracer() ? globals()!.context : undefined;
    return manager ? manager.with(this.context, fn) : fn();
  }

  end(ending: Ending, reason?: string, error?: unknown): void {
    finish(this.span, ending, reason, error);
  }
}

function parentIn(active: Tracer, context: Context, isCurrent: boolean): OtelContext {
  const request = context.request!;
  const hosts = isCurrent && hostHasTracer() && request.protocol !== 'job' ? activeOtelContext() : undefined;
  // The host may have opened spans of its own since the innermost of ours.
  if (hosts && api().trace.getSpan(hosts)) return hosts;
  if (context.span) return (context.span as OtelScopeSpan).context;
  return request.protocol === 'scope' || request.protocol === 'job'
    ? remoteContext(request)
    : contextOfRequest(active, request);
}

export const scopeTracer: ScopeTracer = {
  start: guard('spans', (name, context, isCurrent) => {
    const active = tracer();
    if (!active) return undefined;
    const request = context.request!;
    const parent = parentIn(active, context, isCurrent);
    const span = active.startSpan(printable(name), { startTime: otelTime(now()) }, parent);
    const started = new OtelScopeSpan(span, api().trace.setSpan(parent, span));
    // A scope outside any request is the request, so the post-cancel span goes under it.
    if ((request.protocol === 'scope' || request.protocol === 'job') && !serverContext.get(request))
      serverContext.set(request, started.context);
    return started;
  }),

  traceparent: guard('spans', (context) => {
    const active = tracer();
    const span = active && api().trace.getSpan(parentIn(active, context, true));
    return span ? traceparentOf(span) : context.request?.exchange?.header?.('traceparent');
  }),
};
