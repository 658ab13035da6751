import type { BundledSdk } from '../base/sdk-packages';

/** Only the preload's entry names these, so a bundle has the SDK only if it has the whole agent. */
export const bundledSdk: BundledSdk = (name) => {
  try {
    if (name === 'api') return require('@opentelemetry/api');
    if (name === 'sdk-node') return require('@opentelemetry/sdk-node');
    if (name === 'resources') return require('@opentelemetry/resources');
    if (name === 'sdk-metrics') return require('@opentelemetry/sdk-metrics');
    if (name === 'exporter-zipkin') return require('@opentelemetry/exporter-zipkin');
    if (name === 'exporter-trace-otlp-http') return require('@opentelemetry/exporter-trace-otlp-http');
    if (name === 'exporter-trace-otlp-proto') return require('@opentelemetry/exporter-trace-otlp-proto');
    if (name === 'exporter-trace-otlp-grpc') return require('@opentelemetry/exporter-trace-otlp-grpc');
    if (name === 'exporter-metrics-otlp-http') return require('@opentelemetry/exporter-metrics-otlp-http');
    if (name === 'exporter-metrics-otlp-proto') return require('@opentelemetry/exporter-metrics-otlp-proto');
    if (name === 'exporter-metrics-otlp-grpc') return require('@opentelemetry/exporter-metrics-otlp-grpc');
  } catch {
    // The bundler did not find it.
  }
  return undefined;
};
