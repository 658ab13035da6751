// Node's own functions, taken as the agent loads. Hosts wrap and stub them later, and must never get the agent's calls.
// Not `import`, which would run every getter of each module, and load what those load.
const asyncHooks = require('node:async_hooks') as typeof import('node:async_hooks');
const crypto = require('node:crypto') as typeof import('node:crypto');
const channels = require('node:diagnostics_channel') as typeof import('node:diagnostics_channel');
const dns = require('node:dns') as typeof import('node:dns');
const events = require('node:events') as typeof import('node:events');
const fs = require('node:fs') as typeof import('node:fs');
const Module = require('node:module') as typeof import('node:module');
const net = require('node:net') as typeof import('node:net');
const os = require('node:os') as typeof import('node:os');
const url = require('node:url') as typeof import('node:url');
const util = require('node:util') as typeof import('node:util');
const threads = require('node:worker_threads') as typeof import('node:worker_threads');
const zlib = require('node:zlib') as typeof import('node:zlib');

export const { createHook, executionAsyncId, executionAsyncResource } = asyncHooks;
export const {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  createSecretKey,
  randomBytes,
  timingSafeEqual,
} = crypto;
export const { subscribe } = channels;
export const { once, setMaxListeners } = events;
export const { closeSync, openSync, readdirSync, readFileSync, readSync, realpathSync, statSync, writeSync } = fs;
const { existsSync: exists } = fs;
/** Under Node's permission model, the original throws for a path that may not be read. */
export function existsSync(path: string): boolean {
  try {
    return exists(path);
  } catch {
    return false;
  }
}
export const { createRequire, findSourceMap } = Module;
export const { fileURLToPath, pathToFileURL } = url;
export const { inspect } = util;
export const { isPromise } = util.types;
export const { MessageChannel, receiveMessageOnPort, threadId, Worker } = threads;
export const { brotliDecompressSync, constants: zlibConstants, unzipSync } = zlib;
export const { Gzip, zstdDecompressSync } = zlib as unknown as {
  Gzip: { prototype: object };
  zstdDecompressSync?: (bytes: Buffer, options: object) => Buffer;
};
export const { cpuUsage, kill, nextTick } = process;
export const { threadCpuUsage } = process as { threadCpuUsage?: () => NodeJS.CpuUsage };
export const sendToParent: typeof process.send = process.send?.bind(process);
export const { queueMicrotask } = globalThis;
export const { captureStackTrace } = Error;
export const { random } = Math;

/** What Node itself, and the agent's libraries, look up while they load or open a port. */
const LOOKED_UP = (
  [
    [fs, ['readFileSync', 'existsSync', 'statSync', 'realpathSync', 'openSync', 'closeSync']],
    [os, ['hostname']],
    [dns, ['lookup']],
    [net.Server.prototype, ['listen']],
  ] as [object, string[]][]
).flatMap(([holder, keys]) => keys.map((key) => ({ holder, key, original: Reflect.get(holder, key) as unknown })));

/** Calls `fn` with those put back as they were, for as long as it runs. */
export function withNatives<Result>(fn: () => Result): Result {
  const replaced = LOOKED_UP.map((one) => ({ ...one, hosts: Reflect.get(one.holder, one.key) as unknown })).filter(
    ({ hosts, original }) => hosts !== original,
  );
  for (const { holder, key, original } of replaced) Reflect.set(holder, key, original);
  try {
    return fn();
  } finally {
    for (const { holder, key, hosts } of replaced) Reflect.set(holder, key, hosts);
  }
}
