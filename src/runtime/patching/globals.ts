import timers from 'node:timers';
import timerPromises from 'node:timers/promises';
import { reserveEmitters } from './emitters';
import { type Method, patch } from './patch';

// These functions must be replaced before the host's code runs, which may keep its own references to them. But every
// launcher loads this file, so their probes are loaded, and take over, only once the process serves.

export type Reserved =
  'fetch' | 'setTimeout' | 'setInterval' | 'clear' | 'sleep' | 'wait' | 'ticks' | 'crypto' | 'file';

/** Makes the call, and returns what the host is to get. `entry` is the function that the host called. */
export type Takeover = (original: Method, self: unknown, args: unknown[], entry: Method) => unknown;

const cells: Partial<Record<Reserved, { takeover: Takeover | undefined }>> = {};
const cellOf = (name: Reserved): { takeover: Takeover | undefined } => (cells[name] ??= { takeover: undefined });

export function takeOver(name: Reserved, takeover: Takeover): void {
  cellOf(name).takeover = takeover;
}

/** For a timer's function, where its probe is off or has not been loaded. */
export function takeOverIfFree(name: 'setTimeout' | 'setInterval', takeover: Takeover): void {
  reserveTimers();
  cellOf(name).takeover ??= takeover;
}

function reserve(name: Reserved): (original: Method) => Method {
  const cell = cellOf(name);
  return (original) =>
    function entry(this: unknown, ...args) {
      return cell.takeover ? cell.takeover(original, this, args, entry) : Reflect.apply(original, this, args);
    };
}

function reserveFetch(): void {
  patch(globalThis, 'fetch', reserve('fetch'));
}

let hasTimers = false;

function reserveTimers(): void {
  if (hasTimers) return;
  hasTimers = true;
  for (const name of ['setTimeout', 'setInterval', 'clearTimeout', 'clearInterval'] as const) {
    const wrap = reserve(name === 'setTimeout' || name === 'setInterval' ? name : 'clear');
    // The global and the module's export are one function, and stay so.
    const shared = globalThis[name] === timers[name];
    patch(timers, name, wrap);
    if (shared) Reflect.set(globalThis, name, timers[name]);
    else patch(globalThis, name, wrap);
  }
  patch(timerPromises, 'setTimeout', reserve('sleep'));
  patch(Object.getPrototypeOf(timerPromises.scheduler) as object, 'wait', reserve('wait'));
  patch(timerPromises, 'setInterval', reserve('ticks'));
}

/** Hosts promisify these as they load. */
function reserveCrypto(): void {
  const crypto = require('node:crypto') as object;
  for (const name of ['pbkdf2', 'scrypt', 'argon2', 'generateKeyPair', 'generatePrime', 'checkPrime'])
    patch(crypto, name, reserve('crypto'));
}

/** Hosts take these out of the module as they load. */
function reserveFileWrites(): void {
  const fs = require('node:fs') as typeof import('node:fs');
  const changes = ['writeFile', 'appendFile', 'copyFile', 'rename', 'unlink', 'rm', 'truncate'];
  for (const name of [...changes, 'write', 'writev'].flatMap((one) => [one, `${one}Sync`]))
    patch(fs, name, reserve('file'));
  for (const name of [...changes, 'open']) patch(fs.promises, name, reserve('file'));
}

export const RESERVATIONS = {
  fetch: reserveFetch,
  timers: reserveTimers,
  crypto: reserveCrypto,
  files: reserveFileWrites,
  emitters: reserveEmitters,
};

export type Reservation = keyof typeof RESERVATIONS;
