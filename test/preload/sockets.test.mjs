import http from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { listen, scratchFolder } from '../support/processes.mjs';
import { certificate } from '../support/tls.mjs';
import { expectClean, HELD, SHORT_QUIET, workOf } from '../support/twins.mjs';

/** A protocol that nobody knows. `ask N` is answered after N ms, and `note` never. */
function peer(heartbeatMs) {
  return (socket) => {
    const heartbeat = heartbeatMs && setInterval(() => socket.write('ping\n'), heartbeatMs);
    socket.on('error', () => {}).on('close', () => clearInterval(heartbeat));
    socket.on('data', (lines) => {
      for (const [, ms] of String(lines).matchAll(/ask (\d+)/g)) setTimeout(() => socket.write(`done ${ms}\n`), ms);
    });
  };
}

function service({ require, plain, ready, closed }, { address, secure, callbacks }) {
  const waiting = new Map();
  const socket = require(secure ? 'tls' : 'net').connect({ ...address, rejectUnauthorized: false });
  socket.on('data', (lines) => [...String(lines).matchAll(/done (\d+)/g)].forEach(([, ms]) => waiting.get(ms)()));
  const ask = (ms, done) => waiting.set(String(ms), done) && socket.write(`ask ${ms} hunter2\n`);
  if (callbacks) return plain((_, res) => ready(ask(700, () => res.destroyed || res.end())));
  plain(async (req, res) => {
    if (req.url === '/note') return closed(res, ready(socket.write('note\n')));
    await new Promise((resolve) => ready(ask(req.url === '/slow' ? 900 : 10, resolve)));
    if (req.url === '/idle') await closed(res, ready());
    if (!res.destroyed) res.end();
  });
}

describe("a driver of the user's own, on a socket that was opened before the server listened", () => {
  const WAYS = {
    TCP: async () => ({ address: { host: '127.0.0.1', port: await listen(net.createServer(peer())) } }),
    'TCP with heartbeats': async () => ({
      address: { host: '127.0.0.1', port: await listen(net.createServer(peer(40))) },
    }),
    TLS: async (context) => ({
      secure: true,
      address: { host: '127.0.0.1', port: await listen(tls.createServer(certificate(context), peer())) },
    }),
    'a Unix socket'() {
      const path = join(scratchFolder(), 'socket');
      const server = net.createServer(peer()).listen(path);
      onTestFinished(() => void server.close());
      return { address: { path } };
    },
  };

  test.for(Object.keys(WAYS))(
    "over %s, a wait is work, and a note, an idle socket and others' use are not",
    async (way, context) => {
      const data = await WAYS[way](context);
      const host = await serve(service, { data, env: SHORT_QUIET });
      await host.leave('/note');
      await host.leave('/idle', { signs: 2 });
      await host.leave('/slow');
      await host.get('/stays');
      expect(await workOf(host, '/slow')).toBeGreaterThan(600);
      await host.get('/stays');
      const target = data.address.port ? `127.0.0.1:${data.address.port}` : 'unix socket';
      expect(await host.findings()).toMatchObject([
        { route: '/slow', kind: 'socket', target, count: 1, site: host.siteOf('socket.write(`ask') },
      ]);
      for (const route of ['/note', '/idle']) await expectClean(host, route);
      expect((await host.agent('/summary')) + host.output.stderr).not.toContain('hunter2');
    },
  );

  test('with callbacks, and a handler that skips its answer', async () => {
    const host = await serve(service, { data: { ...(await WAYS.TCP()), callbacks: true }, env: SHORT_QUIET });
    await host.leave('/slow');
    expect(await host.work()).toBeGreaterThan(400);
    expect(await host.findings()).toMatchObject([{ kind: 'socket', count: 1, site: host.siteOf('socket.write(`ask') }]);
  });

  test('is seen only as a late handler with the probe off', async () => {
    const host = await serve(service, {
      data: await WAYS.TCP(),
      env: { ...SHORT_QUIET, POSTCANCEL_DISABLE: 'sockets' },
    });
    await host.leave('/slow');
    expect(await host.work()).toBeGreaterThan(600);
    expect(await host.findings()).toMatchObject([{ kind: 'handler', count: 1 }]);
  });
});

describe.for(['ws', 'built in'])('an outbound WebSocket, %s', (client) => {
  async function start() {
    const server = http.createServer();
    new (library('ws').WebSocketServer)({ server }).on('connection', (socket, { url }) => {
      const timer = setInterval(() => (url === '/silent' ? socket.ping() : socket.send('audio')), 20);
      socket.on('close', () => clearInterval(timer));
      if (url === '/talks' || url.startsWith('/v1/realtime')) setTimeout(() => socket.close(), 900);
    });
    const host = await serve(
      ({ require, plain, ready }, { name, port }) => {
        const Client = name === 'ws' ? require('ws') : (globalThis.WebSocket ?? require('undici').WebSocket);
        const sessions = [];
        plain((req, res) => {
          if (req.url === '/close-all') return res.end(sessions.forEach((session) => session.close()));
          const session = new Client(`ws://127.0.0.1:${port}${req.url}`);
          sessions.push(Object.assign(session, { onopen: ready }));
          if (req.url === '/fixed') res.on('close', () => session.close());
        });
      },
      { data: { name: client, port: await listen(server) }, env: SHORT_QUIET },
    );
    return host;
  }

  test("counts as an unmetered call if it is a model's realtime session", async () => {
    const host = await start();
    await host.leave('/v1/realtime');
    await host.work();
    await host.leave('/v1/realtime?model=gpt-realtime');
    await host.work(2);
    await host.reaches('post_cancel_unmetered_calls_total', { model: 'realtime', reason: 'unknown_usage' }, 1);
  });

  test('is work while it talks, held while it is silent, and neither once it is closed', async () => {
    const host = await start();
    for (const path of ['/talks', '/silent', '/fixed']) await host.leave(path);
    expect(await workOf(host, '/talks')).toBeGreaterThan(500);
    await host.reaches(HELD, { route: '/silent', kind: 'websocket' }, 1);
    expect(await host.findings()).toMatchObject([
      { route: '/talks', kind: 'websocket', count: 1, cause: 'session', site: host.siteOf('new Client(') },
      { route: '/silent', wastedMs: 0, held: true },
    ]);
    expect(await host.metric(ORPHANS)).toBe(1);
    await expectClean(host, '/fixed');
    await host.get('/close-all');
    await host.reaches(HELD, {}, 0);
  });
});
