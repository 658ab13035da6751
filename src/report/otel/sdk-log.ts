import type { DiagLogger } from '@opentelemetry/api';
import { type Level, log, logAtAnyLevel, warnOnce } from '../../base/diagnostics/log';
import { messageOf, printable } from '../../base/text/printable';
import { otelSetting } from './settings';

const LEVELS = ['none', 'error', 'warn', 'info', 'debug', 'verbose', 'all'];

/** Read once, because it is hidden from the SDK while that starts. */
const named = otelSetting('LOG_LEVEL').toLowerCase();
const shows = (level: Level): boolean =>
  LEVELS.indexOf(level) <= LEVELS.indexOf(LEVELS.includes(named) ? named : 'warn');

const said = new Set<string>();

const line =
  (level: Level) =>
  (...parts: unknown[]): void => {
    const message = printable(parts.map((part) => messageOf(part)).join(' '), 500);
    // The agent's own doing: it keeps the SDK from taking the globals.
    if (
      !shows(level) ||
      said.has(message) ||
      /registration of API|Registered a global|OTEL_LOGS_EXPORTER/.test(message)
    )
      return;
    said.add(message);
    (named ? logAtAnyLevel : log)(level, { source: 'opentelemetry' }, message);
  };

/** What the SDK says as it starts, such as of a setting that it cannot use, goes to the agent's log and never to standard output. */
export const startUpLogger: DiagLogger = {
  error: line('error'),
  warn: line('warn'),
  info: line('info'),
  debug: line('debug'),
  verbose: line('debug'),
};

export function warnOfLogLevel(): void {
  if (named && !LEVELS.includes(named))
    warnOnce('otel-log-level', `OTEL_LOG_LEVEL is "${printable(named)}", but must be one of ${LEVELS.join(', ')}.`);
  else if (shows('info'))
    warnOnce(
      'otel-log-level',
      "OTEL_LOG_LEVEL applies only to the SDK's start-up and to failed exports. The rest needs OpenTelemetry's global logger, which the agent leaves to the host.",
    );
}

export function warnOfFailedExport(topic: string, message: string): void {
  if (shows('error')) warnOnce(topic, message);
}
