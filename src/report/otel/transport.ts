import http from 'node:http';
import type { Socket } from 'node:net';
import * as resources from '@opentelemetry/resources';
import type { PushMetricExporter as MetricExporter } from '@opentelemetry/sdk-metrics';
import type { SpanExporter } from '@opentelemetry/sdk-trace-base';
import { warnOnce } from '../../diagnostics/log';
import { protocolFor, type Signal, withLowerCaseEnums } from './settings';

/** A collector that is slow must not keep the host's process alive. */
function unrefAgent(protocol: string): http.Agent {
  const { Agent } = protocol === 'https:' ? (require('node:https') as typeof import('node:https')) : http;
  const agent = new Agent({ keepAlive: true }) as http.Agent & { createConnection(...args: unknown[]): Socket };
  const connect = agent.createConnection.bind(agent);
  agent.createConnection = (...args: unknown[]): Socket => (connect(...args) as Socket).unref();
  // Node's own would ref it again.
  agent.reuseSocket = (socket, req): void => {
    Agent.prototype.reuseSocket.call(agent, socket, req);
    (socket as Socket).unref();
  };
  return agent;
}

// With certificates, the exporter has to build its own agent.
const httpOptions = (): object =>
  Object.keys(process.env).some((name) => /^OTEL_EXPORTER_OTLP_.*CERTIFICATE$/.test(name))
    ? {}
    : { httpAgentOptions: unrefAgent };

function choose<Exporter>(signal: Signal, byProtocol: Record<string, () => Exporter>): Exporter {
  const protocol = protocolFor(signal);
  // The exporter's first send imports `http`, which makes Node load undici. Reading this does so before the traffic.
  void (require('node:http') as { WebSocket?: unknown }).WebSocket;
  if (Object.hasOwn(byProtocol, protocol)) return withLowerCaseEnums(byProtocol[protocol]!);
  warnOnce(
    'otlp-protocol',
    `The OTLP protocol "${protocol}" is not one of ${Object.keys(byProtocol).join(', ')}. http/protobuf is used.`,
  );
  return byProtocol['http/protobuf']!();
}

type TraceModule = { OTLPTraceExporter: new (options?: object) => SpanExporter };
type MetricModule = { OTLPMetricExporter: new (options?: object) => MetricExporter };

export const otlpSpanExporter = (): SpanExporter =>
  choose('TRACES', {
    'http/protobuf': () =>
      new (require('@opentelemetry/exporter-trace-otlp-proto') as TraceModule).OTLPTraceExporter(httpOptions()),
    'http/json': () =>
      new (require('@opentelemetry/exporter-trace-otlp-http') as TraceModule).OTLPTraceExporter(httpOptions()),
    grpc: () => new (require('@opentelemetry/exporter-trace-otlp-grpc') as TraceModule).OTLPTraceExporter(),
  });

export const zipkinExporter = (): SpanExporter =>
  new (require('@opentelemetry/exporter-zipkin') as typeof import('@opentelemetry/exporter-zipkin')).ZipkinExporter();

export const otlpMetricExporter = (): MetricExporter =>
  choose('METRICS', {
    'http/protobuf': () =>
      new (require('@opentelemetry/exporter-metrics-otlp-proto') as MetricModule).OTLPMetricExporter(httpOptions()),
    'http/json': () =>
      new (require('@opentelemetry/exporter-metrics-otlp-http') as MetricModule).OTLPMetricExporter(httpOptions()),
    grpc: () => new (require('@opentelemetry/exporter-metrics-otlp-grpc') as MetricModule).OTLPMetricExporter(),
  });

/** Without the process detector, which would record the command line and any secret on it. */
export function ownResource(): resources.Resource {
  const detectors = [resources.serviceInstanceIdDetector, resources.hostDetector, resources.envDetector];
  return resources
    .defaultResource()
    .merge(resources.resourceFromAttributes({ 'process.pid': process.pid }))
    .merge(resources.detectResources({ detectors }));
}
