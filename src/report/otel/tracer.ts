import type * as Api from '@opentelemetry/api';
import { countFault } from '../../base/diagnostics/faults';
import { loadLibrary } from '../../base/own-time';
import { globals, hostHasTracer } from '../../runtime/context/host-otel';
import { exportersFor } from './settings';

const NAME = 'postcancel';

let loadedApi: typeof Api | undefined;
let ownWanted: boolean | undefined;
let ownTracer: Api.Tracer | undefined;

export const api = (): typeof Api => (loadedApi ??= loadLibrary(() => require('@opentelemetry/api') as typeof Api));

const ownPipeline = (): import('./own-sdk').Pipeline =>
  (require('./own-sdk') as typeof import('./own-sdk')).ownPipeline(true);

/** Whether spans have anywhere to go. It loads nothing. */
export const isTracing = (): boolean => hostHasTracer() || (ownWanted ??= exportersFor('TRACES').length > 0);

/** The host's tracer if it has one by now, and otherwise the agent's own. */
export function tracer(): Api.Tracer | undefined {
  if (hostHasTracer()) return globals()!.trace!.getTracer(NAME);
  if (!isTracing()) return undefined;
  try {
    ownTracer ??= ownPipeline().tracerProvider?.getTracer(NAME);
  } catch (error) {
    countFault('spans', error, 'The OpenTelemetry SDK could not be started, so there are no spans.');
  }
  ownWanted = ownTracer !== undefined;
  return ownTracer;
}

/** What reads a caller's trace from a request's headers, by `OTEL_PROPAGATORS` or by the host's own choice. */
export function propagator(): Pick<Api.TextMapPropagator, 'extract'> | undefined {
  if (hostHasTracer()) return globals()!.propagation;
  return tracer() && ownPipeline().propagator;
}
