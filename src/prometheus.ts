import { locate } from './agent/locate';
import type { MetricRegistry } from './report/metrics/prometheus';

export type { MetricRegistry };

/**
 * Adds the agent's metrics to a prom-client registry that you already serve. Set `POSTCANCEL_PORT=off` with it.
 *
 * @example
 * import { register } from 'prom-client';
 * registerMetrics(register);
 */
export function registerMetrics(registry: MetricRegistry): void {
  locate().api().registerMetrics(registry);
}
