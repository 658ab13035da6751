import type * as Api from '@opentelemetry/api';
import { hostHasTracer } from '../../context/host-otel';
import { offTheClock } from '../../context/own-time';
import { countFault } from '../../diagnostics/faults';
import { exportersFor } from './settings';

const NAME = 'postcancel';

let loadedApi: typeof Api | undefined;
let ownWanted: boolean | undefined;
let ownTracer: Api.Tracer | undefined;

export const api = (): typeof Api => (loadedApi ??= offTheClock(() => require('@opentelemetry/api') as typeof Api));

let loadedSdk: typeof import('./own-sdk') | undefined;
const ownSdk = (): typeof import('./own-sdk') => (loadedSdk ??= require('./own-sdk') as typeof import('./own-sdk'));

/** Whether spans have anywhere to go. It loads nothing. */
export const isTracing = (): boolean => hostHasTracer() || (ownWanted ??= exportersFor('TRACES').length > 0);

/** The host's tracer if it has one by now, and otherwise the agent's own. */
export function tracer(): Api.Tracer | undefined {
  if (hostHasTracer()) return api().trace.getTracer(NAME);
  if (!isTracing()) return undefined;
  try {
    ownTracer ??= offTheClock(() => ownSdk().startOwnSdk()?.getTracer(NAME));
    ownSdk().noteOwnSpan();
  } catch (error) {
    countFault('spans', error, 'The OpenTelemetry SDK could not be started, so there are no spans.');
  }
  ownWanted = ownTracer !== undefined;
  return ownTracer;
}
