import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { launchChromium } from '../support/browser.mjs';
import { ORPHANS, REQUESTS, serve } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { accepts, freePort, needs, scratchFolder, start, until } from '../support/processes.mjs';

const WebSocket = library('ws');

describe('ws', () => {
  function service({ require, listen, hold, say }) {
    const server = listen(require('http').createServer());
    const verifyClient = ({ req }) => req.url !== '/refused';
    new (require('ws').WebSocketServer)({
      server,
      verifyClient,
      perMessageDeflate: { threshold: 0, concurrencyLimit: 1 },
    }).on('connection', (socket) => {
      const scope = require('postcancel').currentScope();
      socket.on('message', (message) => {
        say(require('postcancel').currentScope() === scope);
        hold(String(message) === 'fixed' ? { signal: scope.signal } : {}).then(
          (text) => socket.send(text),
          () => {},
        );
      });
    });
  }

  async function open(host, path) {
    const socket = new WebSocket(`ws://127.0.0.1:${host.port}${path}`, { perMessageDeflate: { threshold: 0 } });
    onTestFinished(() => socket.terminate());
    await once(socket, 'open');
    return socket;
  }

  test.for(['close', 'terminate'])("work that a message started is its session's, which ends by %s", async (how) => {
    const host = await serve(service);
    const [gone, stays] = [await open(host, '/room/1'), await open(host, '/stays')];
    await host.started(() => [stays.send('work'), gone.send('work'), gone.send('fixed'), stays.send('work')], 4);
    const left = performance.now();
    gone[how]();
    await host.expectTimedOrphans(left, 1, { route: '/room/:id' });
    expect([
      await host.metric(ORPHANS),
      await host.metric(REQUESTS),
      await host.metric(REQUESTS, { protocol: 'websocket', outcome: how === 'close' ? 'closed' : 'disconnected' }),
    ]).toEqual([1, 1, 1]);
    expect(host.said).toEqual([true, true, true, true]);
  });

  test('a refused handshake is no disconnect', async () => {
    const host = await serve(service);
    await expect(open(host, '/refused')).rejects.toThrow('401');
    await host.reaches(REQUESTS, { outcome: 'completed' }, 1);
    expect(await host.metric(REQUESTS)).toBe(1);
  });
});

test.for([[['websocket']], [['polling']], [['polling', 'websocket']]])(
  'a socket.io session over %j is one request',
  async ([transports]) => {
    const host = await serve(({ require, listen, hold, say }) => {
      new (require('socket.io').Server)(listen(require('http').createServer())).on('connection', (socket) => {
        const scope = require('postcancel').currentScope();
        socket.on('ask', () => hold(say([require('postcancel').currentScope() === scope, scope.signal.aborted])));
      });
    });
    const client = library('socket.io-client').io(host.url, { transports, reconnection: false });
    onTestFinished(() => client.close());
    await until(() => client.connected && client.io.engine.transport.name === transports.at(-1));
    await host.started(() => client.emit('ask'));
    client.close();
    await host.workOnceReleased();
    expect([await host.metric(REQUESTS), await host.metric(ORPHANS, { route: '/socket.io', kind: 'http' })]).toEqual([
      1, 1,
    ]);
    expect(host.said).toEqual([[true, false]]);
  },
);

describe('gRPC', () => {
  const grpc = library('@grpc/grpc-js');
  const same = (bytes) => bytes;

  async function connect() {
    const host = await serve(({ require, hold, sleep, ready }) => {
      const { Server, ServerCredentials, status } = require('@grpc/grpc-js');
      const server = new Server();
      const add = (name, type, handler) =>
        server.register(
          `/chat.v1.Chat/${name}`,
          handler,
          (bytes) => bytes,
          (bytes) => bytes,
          type,
        );
      add('Quick', 'unary', (_, done) => done(null, Buffer.from('ok')));
      add('Fails', 'unary', (_, done) => done({ code: status.NOT_FOUND }));
      add('Streams', 'serverStream', (call) => call.write(Buffer.from('a')) && call.end());
      add('Echoes', 'bidi', (call) => call.on('data', (data) => call.write(data)).on('end', () => call.end()));
      add('Holds', 'unary', (_, done) => hold().then(() => done(null, Buffer.from('late'))));
      add('Sleeps', 'unary', (call, done) =>
        ready(call.on('cancelled', () => sleep(200).then(() => done(null, Buffer.from('late'))))),
      );
      server.bindAsync(`127.0.0.1:${process.env.PORT}`, ServerCredentials.createInsecure(), () => {});
    });
    const client = new grpc.Client(`127.0.0.1:${host.port}`, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    onTestFinished(() => client.close());
    await new Promise((resolve) => client.waitForReady(Infinity, resolve));
    const unary = (name, options = {}, done = () => {}) =>
      client.makeUnaryRequest(`/chat.v1.Chat/${name}`, same, same, Buffer.from('hi'), options, done);
    return { host, client, unary };
  }

  test('a call that succeeds or fails is never a cancel', async () => {
    const { host, client, unary } = await connect();
    for (let round = 0; round < 5; round++) {
      for (const name of ['Quick', 'Fails'])
        await new Promise((resolve) => unary(name, { deadline: Date.now() + 60_000 }, resolve));
      await client.makeServerStreamRequest('/chat.v1.Chat/Streams', same, same, Buffer.from('hi')).toArray();
      await client.makeBidiStreamRequest('/chat.v1.Chat/Echoes', same, same).end(Buffer.from('hi')).toArray();
    }
    await host.reaches(REQUESTS, {}, 20);
    expect(await host.metric(REQUESTS, { protocol: 'grpc', outcome: 'completed' })).toBe(20);
  });

  test('a cancelled call is a disconnect, and its late answer is work', async () => {
    const { host, unary } = await connect();
    (await host.started(() => unary('Sleeps'))).cancel();
    expect(await host.work()).toBeGreaterThan(195);
    expect(await host.metric(REQUESTS, { route: '/chat.v1.Chat/Sleeps', outcome: 'disconnected' })).toBe(1);
  });

  test('an expired call is cancelled', async () => {
    const { host, unary } = await connect();
    unary('Holds', { deadline: Date.now() + 400 });
    await host.workOnceReleased();
    expect(await host.metric(REQUESTS, { route: '/chat.v1.Chat/Holds', outcome: 'cancelled' })).toBe(1);
    await expect.poll(() => host.logs).toMatchObject([{ reason: 'deadline', orphans: 1 }]);
  });
});

const leaky = ({ plain, hold }) => plain(async (req, res) => res.end(req.url === '/quick' ? 'quick' : await hold()));

test('nginx passes a disconnect on, unless it is told to ignore them', async (context) => {
  const nginx = needs(context, 'nginx', 'nginx-light');
  const host = await serve(leaky);
  const [folder, port] = [scratchFolder(), await freePort()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path ${folder}/${name};`)
    .join(' ');
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid ${folder}/pid; events {}
    http { access_log off; ${temporary} server { listen 127.0.0.1:${port};
      location / { proxy_pass ${host.url}; }
      location /hidden { proxy_pass ${host.url}; proxy_ignore_client_abort on; } } }`,
  );
  start(nginx, ['-e', 'stderr', '-c', join(folder, 'nginx.conf')]);
  await until(() => accepts(port));
  const base = `http://127.0.0.1:${port}`;
  expect(await (await fetch(`${base}/quick`)).text()).toBe('quick');
  await host.leave('/hidden', { base });
  const left = await host.leave('/seen', { base });
  await host.expectTimedOrphans(left, 1, { route: '/seen' });
  await host.reaches(REQUESTS, { outcome: 'completed' }, 2);
});

test('in a chain of two services, the waste shows in the one that stops passing the cancel on', async () => {
  const back = await serve(leaky);
  const front = await serve(
    ({ require, plain }, url) =>
      plain(async (req, res) => {
        const signal = req.url === '/fixed' ? require('postcancel').currentScope().signal : undefined;
        res.end(
          await fetch(url + req.url, { signal }).then(
            (reply) => reply.text(),
            () => '',
          ),
        );
      }),
    { data: back.url, upstream: back.upstream, env: { POSTCANCEL_GRACE_MS: 500 } },
  );
  await front.leave('/fixed');
  await front.leave('/leaky');
  await back.reaches('orphaned_tasks', { route: '/fixed' }, 1);
  await front.reaches('orphaned_tasks', { route: '/leaky' }, 1);
  back.upstream.release();
  await front.work(2);
  expect([
    await front.metric(ORPHANS),
    await back.metric(ORPHANS),
    await back.metric(REQUESTS, { route: '/leaky', outcome: 'completed' }),
  ]).toEqual([1, 1, 1]);
});

test('a real Chromium tab that closes mid-stream', async (context) => {
  const browser = await launchChromium(context);
  const host = await serve(({ require, listen, hold }) => {
    const app = require('express')();
    app.get('/', (_, res) =>
      res.send("<script>new EventSource('/chat/7').onmessage = ({ data }) => (document.title = data)</script>"),
    );
    app.get('/chat/:id', async (_, res) => {
      res.type('text/event-stream').write('data: streaming\n\n');
      await hold();
      res.end();
    });
    listen(app);
  });
  const page = await browser.newPage();
  await page.goto(host.url);
  await expect.poll(() => page.title()).toBe('streaming');
  const closing = performance.now();
  await page.close();
  await host.reaches(REQUESTS, { route: '/chat/:id', outcome: 'disconnected' }, 1);
  await host.expectTimedOrphans(closing);
  await expect.poll(() => host.logs).toMatchObject([{ route: '/chat/:id', status: 200, orphans: 1 }]);
});
