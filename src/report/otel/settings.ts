import { tidy } from '../../config/values';

export type Signal = 'TRACES' | 'METRICS';

const otelSetting = (name: string): string => tidy(process.env[`OTEL_${name}`] ?? '');

/** The exporters that `OTEL_*` names for a signal. With none, nothing is loaded and nothing connects. */
export function exportersFor(signal: Signal): string[] {
  if (otelSetting('SDK_DISABLED').toLowerCase() === 'true') return [];
  const named = otelSetting(`${signal}_EXPORTER`)
    .toLowerCase()
    .split(/\s*,\s*/)
    .filter(Boolean);
  if (named.length > 0) return named.filter((name) => name !== 'none');
  // Metrics are pushed only when asked for by name: most who set an endpoint for traces also scrape.
  const endpoint =
    otelSetting(`EXPORTER_OTLP_${signal}_ENDPOINT`) || (signal === 'TRACES' && otelSetting('EXPORTER_OTLP_ENDPOINT'));
  return endpoint ? ['otlp'] : [];
}

export function protocolFor(signal: Signal): string {
  return (
    otelSetting(`EXPORTER_OTLP_${signal}_PROTOCOL`) ||
    otelSetting('EXPORTER_OTLP_PROTOCOL') ||
    'http/protobuf'
  ).toLowerCase();
}

export function otelNumber(name: string, fallback: number): number {
  const value = Number(otelSetting(name));
  return value > 0 ? value : fallback;
}

const ENUMS = /^OTEL_(TRACES_SAMPLER|EXPORTER_OTLP_(\w+_)?COMPRESSION)$/;

/** The SDK reads these itself, and only in lower case. The host never sees the change. */
export function withLowerCaseEnums<Result>(read: () => Result): Result {
  const given = Object.entries(process.env).filter(([name]) => ENUMS.test(name));
  for (const [name, value] of given) process.env[name] = tidy(value!).toLowerCase();
  try {
    return read();
  } finally {
    Object.assign(process.env, Object.fromEntries(given));
  }
}
