import type { AddressInfo } from 'node:net';
import { config } from '../base/config';
import { guard } from '../base/diagnostics/faults';
import { warnOnce } from '../base/diagnostics/log';
import { callLog } from '../observe/ports';
import type { Gather } from '../report/endpoint/routes';
import { Endpoint } from '../report/endpoint/server';
import { exportersFor, metricPushers } from '../report/otel/settings';

export const ADDRESS: string = JSON.stringify([config.host, config.port]);

let serving = false;

const gather: Gather = (checkIds) =>
  (require('../report/cluster/primary') as typeof import('../report/cluster/primary')).gather(checkIds);

/** The port opens once the host listens, and by then loading the SDK would hold up its requests. */
export const loadPusherIfNamed: () => void = guard('metric_pushes', () => {
  if (exportersFor('METRICS').includes('prometheus'))
    warnOnce(
      'otel-prometheus',
      'OTEL_METRICS_EXPORTER names prometheus. The agent serves its metrics on POSTCANCEL_PORT, and not through that exporter.',
    );
  if (metricPushers().length > 0)
    (require('../report/otel/metrics-push') as typeof import('../report/otel/metrics-push')).prepareToPush();
});

const push = guard('metric_pushes', () =>
  (require('../report/otel/metrics-push') as typeof import('../report/otel/metrics-push')).pushMetrics(gather),
);

/** Makes this process's metrics available, and returns the way to stop. */
function publish(): () => void {
  // A check may start several services, so each takes any free port, and tells it which.
  const [host, ports] = callLog ? ['127.0.0.1', { first: 0, last: 0 }] : [config.host, config.port];
  const endpoint = ports === 'off' ? undefined : new Endpoint(host, ports, gather);
  endpoint?.on('listening', () => callLog?.opened((endpoint.address() as AddressInfo).port));
  const stopPushing = metricPushers().length > 0 ? push() : undefined;
  return () => {
    endpoint?.stop();
    stopPushing?.();
  };
}

/** PM2's primary is its daemon, whose workers belong to many services. */
function reportsToPrimary(): boolean {
  return (
    process.send !== undefined &&
    process.env.pm_id === undefined &&
    (require('node:cluster') as { isWorker: boolean }).isWorker
  );
}

export function serve(): void {
  if (serving) return;
  serving = true;
  if (reportsToPrimary())
    (require('../report/cluster/worker') as typeof import('../report/cluster/worker')).joinPrimary(ADDRESS, publish);
  else publish();
}
