// OpenTelemetry's Node SDK, through its public API alone. It is written to own the process, so it starts against a
// registry of globals that nobody else sees.
import type * as Api from '@opentelemetry/api';
import type * as Sdk from '@opentelemetry/sdk-node';
import { warnOnce } from '../../base/diagnostics/log';
import { loadLibrary } from '../../base/own-time';
import { asExporter } from '../../runtime/context/context';
import { keepExportersFromHoldingExit } from '../../runtime/exporter-handles';
import { metricExporter, spanExporter } from './exporters';
import { SpanQueue } from './exports';
import { sdkPackage } from './packages';
import { startUpLogger, warnOfLogLevel } from './sdk-log';
import { exportersFor, metricPushers, otelSetting, withSettings } from './settings';

const GLOBALS = Symbol.for('opentelemetry.js.api.1');
const ALWAYS: Sdk.tracing.Sampler = { shouldSample: () => ({ decision: 2 }) };

type Settings = Partial<Sdk.NodeSDKConfiguration>;

interface Started {
  tracerProvider: Api.TracerProvider | undefined;
  /** Undefined if `OTEL_PROPAGATORS` names none that exists. */
  propagator: Api.TextMapPropagator | undefined;
}

export interface Pipeline extends Started {
  resource: Sdk.resources.Resource;
  metricExporters: Sdk.metrics.PushMetricExporter[];
}

type Registry = { propagation?: Api.TextMapPropagator };

function withOwnGlobals<Result>(fn: (own: Registry) => Result): Result {
  const globals = globalThis as { [GLOBALS]?: Registry };
  const hosts = globals[GLOBALS];
  const { diag, DiagLogLevel } = sdkPackage<typeof Api>('api');
  delete globals[GLOBALS];
  try {
    diag.setLogger(startUpLogger, DiagLogLevel.ALL);
    return fn(globals[GLOBALS]!);
  } finally {
    if (hosts) globals[GLOBALS] = hosts;
    else delete globals[GLOBALS];
  }
}

function start(settings: Settings): Started {
  const { NodeSDK } = sdkPackage<typeof Sdk>('sdk-node');
  return withOwnGlobals((own) => {
    // The host may share this copy of the API, and the tracers that it has asked for go through this proxy.
    const proxy = sdkPackage<typeof Api>('api').trace.getTracerProvider() as Api.ProxyTracerProvider;
    const delegate = (): Api.TracerProvider | undefined => proxy.getDelegateTracer('postcancel') && proxy.getDelegate();
    const hosts = delegate();
    try {
      new NodeSDK({ contextManager: null as never, metricReaders: [], ...settings }).start();
      return { tracerProvider: delegate() === hosts ? undefined : delegate(), propagator: own.propagation };
    } finally {
      proxy.setDelegate(hosts!);
    }
  });
}

/** The SDK's default has the process detector, which would record the command line and any secret on it. */
function defaultDetectors(): Settings {
  if (otelSetting('NODE_RESOURCE_DETECTORS')) return {};
  const { defaultResource, envDetector, hostDetector, resourceFromAttributes, serviceInstanceIdDetector } =
    sdkPackage<typeof Sdk.resources>('resources');
  return {
    resource: defaultResource().merge(resourceFromAttributes({ 'process.pid': process.pid })),
    resourceDetectors: [serviceInstanceIdDetector, hostDetector, envDetector],
  };
}

/** Metrics need it too, and the SDK shows it only on a span. */
function detectResource(): Sdk.resources.Resource {
  const settings = { ...defaultDetectors(), sampler: ALWAYS, spanProcessors: [new SpanQueue(undefined)] };
  return (start(settings).tracerProvider!.getTracer('postcancel').startSpan('') as Sdk.tracing.Span).resource;
}

function build(withSpans: boolean): Pipeline {
  const [spanExporters, metricExporters] = withOwnGlobals(
    () =>
      [
        (withSpans ? exportersFor('TRACES') : []).flatMap((name) => spanExporter(name) ?? []),
        metricPushers().flatMap((name) => metricExporter(name) ?? []),
      ] as const,
  );
  const resource = detectResource();
  const spanProcessors = spanExporters.map((exporter) => new SpanQueue(exporter));
  return { ...start({ resource, autoDetectResources: false, spanProcessors }), resource, metricExporters };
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
  const hidden = { OTEL_LOGS_EXPORTER: 'none', OTEL_LOG_LEVEL: undefined };
  return (built = loadLibrary(() => asExporter(() => withSettings(hidden, () => build(withSpans)))));
}
