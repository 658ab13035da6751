// The exporters that the standard settings name. Each reads its own endpoint, headers and timeout from the environment.
import type { metrics, tracing } from '@opentelemetry/sdk-node';
import { printable } from '../../base/text/printable';
import { sdkPackage } from './packages';
import { startUpLogger } from './sdk-log';
import { otelSetting, type Signal } from './settings';

const TRANSPORTS = new Map(Object.entries({ 'http/protobuf': 'proto', 'http/json': 'http', grpc: 'grpc' } as const));

type Classes<Exporter> = Record<string, new () => Exporter>;

function transportOf(signal: Signal): 'proto' | 'http' | 'grpc' {
  const protocol =
    otelSetting(`EXPORTER_OTLP_${signal}_PROTOCOL`) || otelSetting('EXPORTER_OTLP_PROTOCOL') || 'http/protobuf';
  if (!TRANSPORTS.has(protocol))
    startUpLogger.warn(`The OTLP protocol "${printable(protocol)}" is not known, so http/protobuf is used.`);
  return TRANSPORTS.get(protocol) ?? 'proto';
}

const unknown = (signal: Signal, name: string): undefined =>
  void startUpLogger.warn(`OTEL_${signal}_EXPORTER names "${printable(name)}", which is not known.`);

/** Its class has moved between the SDK's packages, and does no more than this. */
const CONSOLE: tracing.SpanExporter = {
  export(spans, done) {
    for (const span of spans) {
      const { name, kind, parentSpanContext, startTime, duration, attributes, status, events, links } = span;
      const { traceId, spanId: id } = span.spanContext();
      const [timestamp, micros] = [startTime, duration].map(([seconds, nanos]) => seconds * 1e6 + nanos / 1000);
      // oxlint-disable-next-line no-console -- the user has asked for this exporter
      console.dir(
        { traceId, parentSpanContext, name, id, kind, timestamp, duration: micros, attributes, status, events, links },
        { depth: 3 },
      );
    }
    done({ code: 0 });
  },
  shutdown: () => Promise.resolve(),
};

export function spanExporter(name: string): tracing.SpanExporter | undefined {
  if (name === 'console') return CONSOLE;
  if (name === 'zipkin') return new (sdkPackage<Classes<tracing.SpanExporter>>('exporter-zipkin').ZipkinExporter!)();
  if (name !== 'otlp') return unknown('TRACES', name);
  return new (sdkPackage<Classes<tracing.SpanExporter>>(
    `exporter-trace-otlp-${transportOf('TRACES')}`,
  ).OTLPTraceExporter!)();
}

export function metricExporter(name: string): metrics.PushMetricExporter | undefined {
  if (name === 'console') return new (sdkPackage<typeof metrics>('sdk-metrics').ConsoleMetricExporter)();
  if (name !== 'otlp') return unknown('METRICS', name);
  return new (sdkPackage<Classes<metrics.PushMetricExporter>>(
    `exporter-metrics-otlp-${transportOf('METRICS')}`,
  ).OTLPMetricExporter!)();
}
