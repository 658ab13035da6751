import { config } from '../config';
import type { MetricRegistry } from '../report/metrics/prometheus';
import { scopeTracer } from '../report/otel/scope-spans';
import { tracing } from '../scope/tracing';
import { activate } from './activate';
import { state } from './state';

export { activateAndServe } from './activate';
export { nameFastifyRoute } from '../routes/fastify';
export { isCancel } from '../scope/cancels';
export { CancelError, ScopeError } from '../scope/errors';
export { enterRequest, isRequestCancel, scopeOfRequest } from '../scope/frameworks';
export { instrumentScope } from '../scope/instrument';
export { currentScope, keep, runScope } from '../scope/run';
export { ExecutionScope } from '../scope/scope';

export function registerMetrics(registry: MetricRegistry): void {
  (require('../report/metrics/prometheus') as typeof import('../report/metrics/prometheus')).addTo(registry);
}

export const relay = (): typeof import('../relay/relay') =>
  require('../relay/relay') as typeof import('../relay/relay');

state.usesApi = true;
if (config.enabled) tracing.tracer = scopeTracer;
activate();
