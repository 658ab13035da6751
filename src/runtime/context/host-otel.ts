import type { ContextManager, Context as OtelContext, TextMapPropagator, TracerProvider } from '@opentelemetry/api';
import { guard } from '../../base/diagnostics/faults';
import { type Slot, slot } from '../../ledger/slots';
import type { RequestRecord } from '../../ledger/task';

interface OtelGlobals {
  trace?: TracerProvider;
  context?: ContextManager;
  propagation?: TextMapPropagator;
}

// Every copy of @opentelemetry/api 1.x meets here. Reading it directly spares loading the API in hosts with no SDK,
// and works where the host's version of it is older than ours.
const GLOBALS = Symbol.for('opentelemetry.js.api.1');
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

export const globals = (): OtelGlobals | undefined => (globalThis as { [GLOBALS]?: OtelGlobals })[GLOBALS];

interface SentryClient {
  traceProvider?: unknown;
  getOptions(): { tracesSampleRate?: number; tracesSampler?: unknown };
}
type SentryCarrier = Record<string, { defaultCurrentScope?: { getClient(): SentryClient | undefined } } | undefined>;

/** Sentry 8 to 10 registers a tracer even where it reports only errors. That one drops every span. */
const dropsAll = guard('spans', (proxy: { getDelegate?(): unknown }): boolean =>
  Object.values((globalThis as { __SENTRY__?: SentryCarrier }).__SENTRY__ ?? {}).some((carrier) => {
    const client = carrier?.defaultCurrentScope?.getClient();
    if (!client?.traceProvider || client.traceProvider !== proxy.getDelegate?.()) return false;
    const { tracesSampleRate, tracesSampler } = client.getOptions();
    return !tracesSampleRate && !tracesSampler;
  }),
);

let judged: { provider: unknown; traces: boolean } = { provider: undefined, traces: false };

export function hostHasTracer(): boolean {
  const provider = globals()?.trace;
  if (provider !== judged.provider) judged = { provider, traces: Boolean(provider) && !dropsAll(provider as object) };
  return judged.traces;
}

export const activeOtelContext = (): OtelContext | undefined => globals()?.context?.active();

/** True while one of the host's exporters is sending. A tracer that drops all spans sets this around the host's own calls. */
export const hostIsExporting = (): boolean =>
  activeOtelContext()?.getValue(SUPPRESS_TRACING) === true && (hostHasTracer() || !judged.provider);

/** The host's context as the request's handlers were called: it holds the host's server span. */
export const serverContext: Slot<OtelContext> = slot();

export function noteServerContext(request: RequestRecord): void {
  serverContext.set(request, activeOtelContext());
}
