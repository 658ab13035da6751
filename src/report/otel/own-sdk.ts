// OpenTelemetry's Node SDK builds the pipeline from the standard settings. It is written to own the process, so this
// file keeps it from taking any global, and is the only one to reach into it. That is why its version is pinned.
import type { TextMapPropagator, TracerProvider } from '@opentelemetry/api';
import type * as Sdk from '@opentelemetry/sdk-node';
import { warnOnce } from '../../base/diagnostics/log';
import { loadLibrary } from '../../base/own-time';
import { asExporter } from '../../runtime/context/context';
import { keepExportersFromHoldingExit } from '../../runtime/exporter-handles';
import { restrain } from './exports';
import { startUpLogger, warnOfLogLevel } from './sdk-log';
import { exportersFor, metricPushers, otelNumber, otelSetting, withSettings } from './settings';

const GLOBALS = Symbol.for('opentelemetry.js.api.1');
/** A batch is encoded in one go, and the SDK's 512 would stall the host. */
const BATCH_SIZE = 128;
const QUEUE_SIZE = 2048;

type SpanProcessor = Sdk.tracing.SpanProcessor & { _exporter: Sdk.tracing.SpanExporter };

interface Insides {
  _resource: Sdk.resources.Resource;
  _meterProviderConfig: { readers: { _exporter: Sdk.metrics.PushMetricExporter }[] };
  _tracerProvider?: TracerProvider & { _activeSpanProcessor: { _spanProcessors: SpanProcessor[] } };
}

export interface Pipeline {
  resource: Sdk.resources.Resource;
  tracerProvider: TracerProvider | undefined;
  /** Undefined if `OTEL_PROPAGATORS` names none that exists. */
  propagator: TextMapPropagator | undefined;
  metricExporters: Sdk.metrics.PushMetricExporter[];
}

export const sdk: typeof Sdk = loadLibrary(() => require('@opentelemetry/sdk-node') as typeof Sdk);

/** Calls `fn` with a registry of globals that nobody else sees, and gives what was registered there. */
function withOwnGlobals(fn: () => void): { propagation?: TextMapPropagator } {
  const globals = globalThis as { [GLOBALS]?: object };
  const hosts = globals[GLOBALS];
  delete globals[GLOBALS];
  try {
    sdk.api.diag.setLogger(startUpLogger, sdk.api.DiagLogLevel.ALL);
    // With its place taken, the provider is not handed to the tracers that the host has already asked for.
    const own = Object.assign(globals[GLOBALS]!, { trace: new sdk.api.ProxyTracerProvider() });
    fn();
    return own as object;
  } finally {
    if (hosts) globals[GLOBALS] = hosts;
    else delete globals[GLOBALS];
  }
}

/** The SDK's default has the process detector, which would record the command line and any secret on it. */
function defaultDetectors(): Partial<Sdk.NodeSDKConfiguration> {
  if (otelSetting('NODE_RESOURCE_DETECTORS')) return {};
  const { defaultResource, envDetector, hostDetector, resourceFromAttributes, serviceInstanceIdDetector } =
    sdk.resources;
  return {
    resource: defaultResource().merge(resourceFromAttributes({ 'process.pid': process.pid })),
    resourceDetectors: [serviceInstanceIdDetector, hostDetector, envDetector],
  };
}

function build(withSpans: boolean): Pipeline {
  const [spanExporters, queueSize] = [
    withSpans ? exportersFor('TRACES') : [],
    otelNumber('BSP_MAX_QUEUE_SIZE', QUEUE_SIZE),
  ];
  const settings = {
    OTEL_TRACES_EXPORTER: spanExporters.join(),
    OTEL_METRICS_EXPORTER: metricPushers().join() || undefined,
    OTEL_LOGS_EXPORTER: 'none',
    OTEL_LOG_LEVEL: undefined,
    OTEL_BSP_MAX_EXPORT_BATCH_SIZE: String(Math.min(queueSize, otelNumber('BSP_MAX_EXPORT_BATCH_SIZE', BATCH_SIZE))),
  };
  const options = {
    contextManager: null as never,
    ...defaultDetectors(),
    ...(spanExporters.length === 0 && { spanProcessors: [] }),
    ...(metricPushers().length === 0 && { metricReaders: [] }),
  };
  let insides!: Insides;
  let readers!: Insides['_meterProviderConfig']['readers'];
  const { propagation } = withOwnGlobals(() =>
    withSettings(settings, () => {
      const node = new sdk.NodeSDK(options);
      insides = node as unknown as Insides;
      // A reader collects and encodes everything in one go, so the agent feeds their exporters itself, in slices.
      readers = insides._meterProviderConfig.readers.splice(0);
      node.start();
    }),
  );
  for (const processor of insides._tracerProvider?._activeSpanProcessor._spanProcessors ?? [])
    restrain(processor, processor._exporter, queueSize);
  return {
    resource: insides._resource,
    tracerProvider: insides._tracerProvider,
    propagator: propagation,
    metricExporters: readers.map(({ _exporter }) => _exporter),
  };
}

let built: Pipeline | undefined;

/** `withSpans` is false where the host has an SDK of its own. The first call decides. */
export function ownPipeline(withSpans: boolean): Pipeline {
  if (built) return built;
  warnOfLogLevel();
  if (otelSetting('CONFIG_FILE')) warnOnce('otel-file', 'OTEL_CONFIG_FILE is not read. Use the other OTEL_ variables.');
  keepExportersFromHoldingExit();
  // An exporter's first send imports `http`, which makes Node load undici. Reading this does so before the traffic.
  void (require('node:http') as { WebSocket?: unknown }).WebSocket;
  return (built = loadLibrary(() => asExporter(() => build(withSpans))));
}
