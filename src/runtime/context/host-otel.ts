import type { Context as OtelContext } from '@opentelemetry/api';
import { type Slot, slot } from '../../ledger/slots';
import type { RequestRecord } from '../../ledger/task';

interface OtelGlobals {
  trace?: unknown;
  context?: { active(): OtelContext };
}

// Every copy of @opentelemetry/api 1.x meets here. Reading it directly spares loading the API in hosts with no SDK.
const GLOBALS = Symbol.for('opentelemetry.js.api.1');
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

const globals = (): OtelGlobals | undefined => (globalThis as { [GLOBALS]?: OtelGlobals })[GLOBALS];

export const hostHasTracer = (): boolean => globals()?.trace !== undefined;

export const activeOtelContext = (): OtelContext | undefined => globals()?.context?.active();

/** True while one of the host's exporters is sending. */
export const hostIsExporting = (): boolean => activeOtelContext()?.getValue(SUPPRESS_TRACING) === true;

/** The host's context as the request's handlers were called: it holds the host's server span. */
export const serverContext: Slot<OtelContext> = slot();

export function noteServerContext(request: RequestRecord): void {
  serverContext.set(request, activeOtelContext());
}
