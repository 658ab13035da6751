import { hostIsExporting } from '../../runtime/context/host-otel';

/** Where each tracer sends its reports, and the global by which it shows that it is loaded. */
const DATADOG = {
  global: '_ddtrace',
  path: /^\/(v0\.\d\/(traces|stats|config|pipeline_stats)(\?|$)|telemetry\/proxy\/)/,
};
const SENTRY = { global: '__SENTRY__', path: /^\/api\/\d+\/envelope\// };

/** Whether a call is a report of one of the host's own tracers. OpenTelemetry's exporters mark their context. */
export const isTelemetry = (path: string): boolean =>
  hostIsExporting() ||
  (DATADOG.path.test(path) && DATADOG.global in globalThis) ||
  (SENTRY.path.test(path) && SENTRY.global in globalThis);
