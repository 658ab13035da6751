import { tidy } from '../../base/config/values';

export type Signal = 'TRACES' | 'METRICS';

export const otelSetting = (name: string): string => tidy(process.env[`OTEL_${name}`] ?? '');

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

export function otelNumber(name: string, fallback: number): number {
  const value = Number(otelSetting(name));
  return value > 0 ? value : fallback;
}

const ENUMS = /^OTEL_(TRACES_SAMPLER|PROPAGATORS|NODE_RESOURCE_DETECTORS|EXPORTER_OTLP_(\w+_)?(COMPRESSION|PROTOCOL))$/;

function setAll(values: [name: string, value: string | undefined][]): void {
  for (const [name, value] of values) {
    if (value === undefined) delete process.env[name];
    else process.env[name] = value;
  }
}

/** The SDK reads the environment itself, and its enums only in lower case. The host never sees the change. */
export function withSettings<Result>(overrides: Record<string, string | undefined>, read: () => Result): Result {
  const enums = Object.keys(process.env).filter((name) => ENUMS.test(name));
  const wanted = Object.entries({
    ...Object.fromEntries(enums.map((name) => [name, tidy(process.env[name]!).toLowerCase()])),
    ...overrides,
  });
  const given = wanted.map(([name]): [string, string | undefined] => [name, process.env[name]]);
  setAll(wanted);
  try {
    return read();
  } finally {
    setAll(given);
  }
}

/** Of the metrics' exporters. The SDK's `prometheus` would open a second port for what the agent's own already serves. */
export const metricPushers = (): string[] => exportersFor('METRICS').filter((name) => name !== 'prometheus');
