import type { Logger } from 'pino';
import { extras, PRICES } from '../budget';
import { config } from '../config';
import { isLogged } from '../config/values';
import { loadLibrary, offTheClock } from '../own-time';
import { now } from '../time/now';
import { realDateNow } from '../time/real-timers';
import { TokenBucket } from '../time/token-bucket';
import { countDrop } from './drops';
import { stderr } from './stderr';

export type Level = 'debug' | 'info' | 'warn' | 'error';

/** For whoever reads or pays for the log. */
const requestLines = new TokenBucket(20, 2);
/** Null if pino could not be loaded. */
let logger: Logger | null | undefined;

/** Not every field: drivers put passwords and SQL values in theirs. */
function describe(error: unknown): object {
  if (!(error instanceof Error)) return { message: String(error) };
  const { withSourceLines } = require('./source-lines') as typeof import('./source-lines');
  const { name: type, message, code, stack } = error as NodeJS.ErrnoException;
  return { type, message, code, stack: stack && withSourceLines(stack) };
}

/** Loading pino takes some 30 ms, so call this before there is traffic. It never throws. */
export function loadLogger(): Logger | null {
  if (logger !== undefined || config.logLevel === 'silent') return logger ?? null;
  logger = null;
  try {
    const timestamp = (): string => `,"time":${realDateNow()}`;
    const options = { name: 'postcancel', level: 'debug', timestamp, serializers: { err: describe } };
    logger = loadLibrary(() => (require('pino') as typeof import('pino'))(options, stderr));
  } catch (error) {
    stderr.write(`postcancel: pino could not be loaded, so nothing is logged. ${String(error).split('\n', 1)[0]}\n`);
  }
  return logger;
}

/** For lines whose level another setting has already judged. */
export function logAtAnyLevel(level: Level, fields: object, message: string): void {
  if (config.logLevel === 'silent') return;
  try {
    offTheClock(() => loadLogger()![level](fields, message));
  } catch {
    countDrop('log');
  }
}

const logs = (level: Level): boolean => isLogged(level, config.logLevel);

/** One JSON line on standard error. It never throws or waits. */
export function log(level: Level, fields: object, message: string): void {
  if (logs(level)) logAtAnyLevel(level, fields, message);
}

/** For lines that traffic can cause. `fields` is called only if the line is written. */
export function logLimited(level: Level, fields: () => object, message: string): void {
  if (!logs(level)) return;
  if (requestLines.take(now()) && extras.take(level === 'error' ? 'lead' : 'detail', now(), PRICES.logLine))
    log(level, fields(), message);
  else countDrop('log');
}

const warned = new Set<string>();

/** `topic` is one of a fixed few, and never text from a request. */
export function warnOnce(topic: string, message: string, fields: object = {}): void {
  if (warned.has(topic)) return;
  warned.add(topic);
  log('warn', fields, message);
}
