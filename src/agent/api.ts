import { config } from '../base/config';
import { state } from '../base/config/state';
import { log } from '../base/diagnostics/log';
import type { MetricRegistry } from '../report/metrics/prometheus';
import { soon } from '../runtime/clock';
import { hookProcessEvents } from '../runtime/patching/process-events';
import type { Queryable, withSignal as WithSignal } from '../scope/with-signal';
import { activate } from './activate';
import { preloadsApi } from './flag';
import { watchForServers } from './preload';
import { wireScopeSpans } from './wiring';

export { activateAndServe } from './activate';
export { nameFastifyRoute } from '../observe/probes/libraries/fastify';
export { isCancel } from '../scope/cancels';
export { CancelError, ScopeError } from '../scope/errors';
export { endCancelled, enterRequest, isRequestCancel, scopeOfRequest } from '../scope/frameworks';
export { instrumentScope } from '../scope/instrument';
export { currentScope, keep, runScope, usage } from '../scope/run';
export { cancelById, resumable, resume } from '../scope/runs';
export { currentController, currentSignal } from '../scope/signals';
export { ExecutionScope } from '../scope/scope';

export function registerMetrics(registry: MetricRegistry): void {
  (require('../report/metrics/prometheus') as typeof import('../report/metrics/prometheus')).addTo(registry);
}

export const withSignal: typeof WithSignal = (database: object, signal: AbortSignal) =>
  (require('../scope/with-signal') as typeof import('../scope/with-signal')).withSignal(database as Queryable, signal);

export const relay = (): typeof import('../scope/relay/relay') =>
  require('../scope/relay/relay') as typeof import('../scope/relay/relay');

function warnIfNoAgent(): void {
  if (state.registered) return;
  log(
    'warn',
    {},
    'Node preloads "postcancel", which is only the scope API, so nothing is measured. Preload "postcancel/register".',
  );
}

state.usesApi = true;
hookProcessEvents();
if (config.enabled) wireScopeSpans();
if (state.registered) watchForServers();
activate();
if (preloadsApi()) soon(warnIfNoAgent);
