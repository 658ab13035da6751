// Node's own functions, taken as the agent loads. Hosts wrap and stub them later, and must never get the agent's calls.
import asyncHooks from 'node:async_hooks';
import crypto from 'node:crypto';
import channels from 'node:diagnostics_channel';
import dns from 'node:dns';
import events from 'node:events';
import fs from 'node:fs';
import Module from 'node:module';
import net from 'node:net';
import os from 'node:os';
import url from 'node:url';
import util from 'node:util';
import threads from 'node:worker_threads';
import zlib from 'node:zlib';

export const { createHook, executionAsyncResource } = asyncHooks;
export const { createHash, randomBytes, timingSafeEqual } = crypto;
export const { subscribe } = channels;
export const { once, setMaxListeners } = events;
export const {
  closeSync,
  existsSync,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  realpathSync,
  statSync,
  writeSync,
} = fs;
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
