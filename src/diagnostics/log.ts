import { writeSync } from 'node:fs';
import { config } from '../config';
import { isLogged } from '../config/values';
import { offTheClock } from '../context/own-time';
import { Budget } from '../time/budget';
import { now } from '../time/now';
import { countDrop } from './drops';

type Level = 'info' | 'warn' | 'error';

const LEVELS = { info: 30, warn: 40, error: 50 };
const STDERR = 2;
const requestLines = new Budget(20, 2);
let unwritten = Buffer.alloc(0);

function writeUnwritten(): boolean {
  try {
    // Reading process.stderr also makes a pipe non-blocking, so that a full one gives an error and not a stall.
    if (process.stderr.writableLength === 0) unwritten = unwritten.subarray(writeSync(STDERR, unwritten));
  } catch {
    // Full or closed. process.stderr.write() would queue without bound, or raise an error in the host.
  }
  return unwritten.length === 0;
}

function writeLine(line: string): void {
  if (unwritten.length > 0 && !writeUnwritten()) return countDrop('log');
  const bytes = (unwritten = Buffer.from(line));
  // The rest of a half-written line goes before the next one. An unwritten line is dropped.
  if (writeUnwritten() || unwritten.length < bytes.length) return;
  unwritten = Buffer.alloc(0);
  countDrop('log');
}

/** Not every field: drivers put passwords and SQL values in theirs. */
function describe(error: unknown): object {
  if (!(error instanceof Error)) return { message: String(error) };
  return { type: error.name, message: error.message, code: (error as NodeJS.ErrnoException).code, stack: error.stack };
}

/** In pino's format. Loading pino itself would stall the host at the first leak. */
function format(level: Level, fields: { err?: unknown }, msg: string): string {
  const { hostname } = require('node:os') as typeof import('node:os');
  const head = { level: LEVELS[level], time: Date.now(), pid: process.pid, hostname: hostname(), name: 'postcancel' };
  return `${JSON.stringify({ ...head, ...fields, ...('err' in fields && { err: describe(fields.err) }), msg })}\n`;
}

const logs = (level: Level): boolean => isLogged(level, config.logLevel);

/** One JSON line on standard error. It never throws or waits. */
export function log(level: Level, fields: object, message: string): void {
  if (!logs(level)) return;
  try {
    offTheClock(() => writeLine(format(level, fields, message)));
  } catch {
    countDrop('log');
  }
}

/** For lines that traffic can cause. `fields` is called only if the line is written. */
export function logLimited(level: Level, fields: () => object, message: string): void {
  if (!logs(level)) return;
  if (requestLines.take(now())) log(level, fields(), message);
  else countDrop('log');
}

const warned = new Set<string>();

/** `topic` is one of a fixed few, and never text from a request. */
export function warnOnce(topic: string, message: string, fields: object = {}): void {
  if (warned.has(topic)) return;
  warned.add(topic);
  log('warn', fields, message);
}
