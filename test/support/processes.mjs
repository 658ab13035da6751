import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { ROOT } from './paths.mjs';

export async function until(condition, what = String(condition), timeoutMs = 30_000) {
  for (const limit = performance.now() + timeoutMs; performance.now() < limit; await sleep(10)) {
    const value = await condition();
    if (value) return value;
  }
  throw new Error(`Gave up waiting for: ${typeof what === 'function' ? what() : what}`);
}

export const accepts = (port) =>
  new Promise((resolve) => {
    const socket = net
      .connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy())))
      .on('error', () => resolve(false));
  });

// Below the range that the system deals out, and apart for each worker, so that nobody takes a port before it is used.
const firstPort = 10_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 4) * 2000;
let portsUsed = Math.floor(Math.random() * 2000);

export async function freePort() {
  for (;;) {
    const port = firstPort + (portsUsed++ % 2000);
    if (!(await accepts(port))) return port;
  }
}

/** The first of that many free ports in a row. */
export async function freePorts(count) {
  for (;;) {
    const ports = await Promise.all(Array.from({ length: count }, freePort));
    if (ports.every((port, at) => port === ports[0] + at)) return ports[0];
  }
}

export async function listen(server, atEnd = onTestFinished) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

export function scratchFolder(atEnd = onTestFinished) {
  const folder = mkdtempSync(join(tmpdir(), 'postcancel-'));
  atEnd(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

/** Starts a process in a group of its own, which is killed when the test ends. */
export function start(command, args, options = {}, atEnd = onTestFinished) {
  const child = spawn(command, args, { detached: true, ...options });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding('utf8').on('data', (text) => (output[name] += text));
  const done = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  const stop = () => {
    try {
      process.kill(-child.pid, 'SIGKILL');
    } catch {
      // It has ended.
    }
    child.stdout?.resume();
    child.stderr?.resume();
    return done;
  };
  atEnd(stop);
  return { child, output, done, stop };
}

// Linux can share the CPU equally among sessions, and `nice` then counts only inside one.
const AT_LOW_PRIORITY = '{ echo 19 > /proc/self/autogroup; } 2> /dev/null; exec nice -n 19 "$@"';

/** Runs a build or an install at low priority, so that it does not hold up the services of other tests. */
export const runHeavy = (command, args, options, atEnd) =>
  start('sh', ['-c', AT_LOW_PRIORITY, 'sh', command, ...args], options, atEnd).done;

export function which(command) {
  const folders = [...process.env.PATH.split(':'), '/usr/sbin', join(ROOT, 'test/.conda/bin')];
  return folders.map((folder) => join(folder, command)).find((file) => existsSync(file));
}

/** The path of a program. Without it the test is skipped, or in CI fails. */
export const needs = (context, command, debianPackage = command) =>
  foundOrSkip(context, which(command), `This test needs ${command}: apt-get install ${debianPackage}`);

const RUNTIMES = { node24: 'node24/bin/node', bun: '@oven/bun-linux-x64/bin/bun', deno: '@deno/linux-x64-glibc/deno' };

/** The same for a runtime from test/nodes. */
export function needsRuntime(context, name) {
  const file = join(ROOT, 'test/nodes/node_modules', RUNTIMES[name]);
  return foundOrSkip(
    context,
    existsSync(file) && file,
    `This test needs ${name}, which is installed only on Linux on x86-64.`,
  );
}

export function foundOrSkip({ skip }, found, advice) {
  if (!found && process.env.CI) throw new Error(advice);
  if (!found) {
    console.warn(advice);
    skip(advice);
  }
  return found;
}
