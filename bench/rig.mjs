import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
export const AGENT = ['--require', path('../dist/register.js')];
/** The measured services share one core. Everything else runs on the other. */
export const [LOAD_CORE, SERVICE_CORE] = ['0', '1'];

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const spread = (values, digits) =>
  `${median(values).toFixed(digits)} (${Math.min(...values).toFixed(digits)} to ${Math.max(...values).toFixed(digits)})`;
export const row = (...cells) => console.log(`| ${cells.join(' | ')} |`);

export function heading(title, ...columns) {
  console.log(`\n${title}\n`);
  row(...columns);
  row(...columns.map(() => '---'));
}

let folder;
/** A folder that is removed when the benchmark ends. */
export function scratch() {
  if (!folder) process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return (folder ??= mkdtempSync(join(tmpdir(), 'postcancel-bench-')));
}

export async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts a script, and waits for its first message, which is its port. It ends when this process does. */
export async function launch(node, args, { env, core = SERVICE_CORE, stderr = 'ignore' } = {}) {
  const agentPort = await freePort();
  const child = spawn('taskset', ['-c', core, node, ...args], {
    env: { PATH: process.env.PATH, POSTCANCEL_PORT: agentPort, ...env },
    stdio: ['ignore', 'ignore', stderr, 'ipc'],
  });
  const ended = once(child, 'exit');
  const answer = async () =>
    (
      await Promise.race([
        once(child, 'message'),
        ended.then(() => Promise.reject(new Error(`${args.join(' ')} ended`))),
      ])
    )[0];
  return {
    child,
    agentPort,
    port: await answer(),
    ask: (question) => child.send(question) && answer(),
    stop: () => child.kill('SIGKILL') && ended,
    async metric(name, label = '') {
      const lines = (await (await fetch(`http://127.0.0.1:${agentPort}/metrics`)).text()).split('\n');
      return lines
        .filter((line) => line.startsWith(`${name}{`) && line.includes(label))
        .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    },
  };
}

export const startUpstream = async () =>
  `http://127.0.0.1:${(await launch(process.execPath, [path('upstream.cjs')], { core: LOAD_CORE })).port}`;

/**
 * Sends the paths that `next` gives, until it gives none, over keep-alive connections. On a path that has "left" in
 * it, the client disconnects at the first byte of the answer.
 */
export async function drive(port, connections, next) {
  async function client() {
    let socket;
    for (let target; (target = next());) {
      socket ??= connect({ port, host: '127.0.0.1', noDelay: true });
      socket.write(`GET ${target} HTTP/1.1\r\nHost: bench\r\n\r\n`);
      await once(socket, 'data');
      if (target.includes('left')) socket = void socket.resetAndDestroy();
    }
    socket?.destroy();
  }
  await Promise.all(Array.from({ length: connections }, client));
}
