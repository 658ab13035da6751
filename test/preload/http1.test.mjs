import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import tls from 'node:tls';
import { describe, expect, test } from 'vitest';
import { LATENCIES, ORPHANS, REQUESTS, serve } from '../support/host.mjs';
import { certificate } from '../support/tls.mjs';

const GET = (path) => `GET ${path} HTTP/1.1\r\nHost: test\r\n\r\n`;

function connect(host) {
  const socket = net.connect(host.port, '127.0.0.1').on('error', () => {});
  socket.received = '';
  return socket;
}

const reading = (socket) => socket.on('data', (data) => (socket.received += data));
const outcomes = async (host) =>
  (await host.samples())
    .filter(({ name }) => name === REQUESTS)
    .map(({ labels, value }) => `${labels.route} ${labels.outcome} ${value}`)
    .toSorted();
const leaky = ({ plain, hold }) => plain(async (_, res) => res.end(await hold()));

describe('a client that leaves is one disconnect', () => {
  test.for(['end', 'destroy', 'resetAndDestroy'])('by %s, before the headers', async (how) => {
    const host = await serve(leaky);
    const socket = connect(host);
    await host.started(() => socket.write(GET('/poll')));
    const left = performance.now();
    socket[how]();
    await host.expectTimedOrphans(left);
    expect(await outcomes(host)).toEqual(['/poll disconnected 1']);
    await host.until(() => host.logs.length === 1);
    expect(host.logs[0]).not.toHaveProperty('status');
  });

  test.for([
    ['socket', 'close', 'destroy'],
    ['socket', 'close', 'resetAndDestroy'],
    ['socket', 'end', 'end'],
    ['req', 'close', 'destroy'],
    ['res', 'close', 'destroy'],
  ])("with the %s's %s listeners removed, by %s", async ([holder, event, how]) => {
    const host = await serve(
      ({ plain, hold }, data) =>
        plain(async (req, res) => {
          ({ socket: req.socket, req, res })[data.holder].removeAllListeners(data.event);
          res.end(await hold());
        }),
      { data: { holder, event } },
    );
    const socket = connect(host);
    await host.started(() => socket.write(GET('/deaf')));
    socket[how]();
    await host.workOnceReleased();
    expect(await outcomes(host)).toEqual(['/deaf disconnected 1']);
  });

  test('mid-stream, with the status that was sent', async () => {
    const host = await serve(({ plain, hold }) =>
      plain(async (_, res) => {
        res.writeHead(201).write('start');
        res.end(await hold());
      }),
    );
    await host.leave('/stream');
    await host.workOnceReleased();
    await host.until(() => host.logs.length === 1);
    expect(host.logs[0]).toMatchObject({ route: '/stream', reason: 'client-gone', status: 201, orphans: 1 });
  });

  test.for(['destroy', 'resetAndDestroy'])('mid-upload, by %s', async (how) => {
    const host = await serve(({ plain, ready }) =>
      plain((req, res) => req.once('data', ready).on('end', () => res.end())),
    );
    const socket = connect(host);
    await host.started(() => socket.write('POST /up HTTP/1.1\r\nHost: test\r\nContent-Length: 100\r\n\r\nhalf'));
    socket[how]();
    await host.expectNoWaste();
    expect(await outcomes(host)).toEqual(['/up disconnected 1']);
  });

  test('after end(), with data still unsent', async () => {
    const host = await serve(({ plain, ready }) => plain((_, res) => ready(res.end(Buffer.alloc(64 << 20)))));
    const socket = connect(host).pause();
    await host.started(() => socket.write(GET('/big')));
    socket.destroy();
    await host.expectNoWaste();
    expect(await outcomes(host)).toEqual(['/big disconnected 1']);
  });

  test.for(['end', 'resetAndDestroy'])('over HTTPS, by %s', async (how, context) => {
    const keys = certificate(context);
    const host = await serve(
      ({ require, listen, hold }, options) =>
        listen(require('https').createServer(options, async (_, res) => res.end(await hold()))),
      { data: keys },
    );
    const tcp = connect(host);
    const socket = tls.connect({ socket: tcp, ca: keys.cert, host: '127.0.0.1' }).on('error', () => {});
    await host.started(() => socket.write(GET('/secure')));
    (how === 'end' ? socket : tcp)[how]();
    await host.workOnceReleased();
    expect(await outcomes(host)).toEqual(['/secure disconnected 1']);
  });

  test("before the host's own `aborted` listener stops its work", async () => {
    const host = await serve(({ plain, hold }) =>
      plain((req) => {
        const stop = new AbortController();
        req.on('aborted', () => stop.abort());
        hold({ signal: stop.signal }).catch(() => {});
      }),
    );
    await host.leave();
    await host.expectNoWaste();
    expect(await host.metric(LATENCIES, { outcome: 'aborted' })).toBe(1);
  });
});

test('requests on one keep-alive connection are told apart', async () => {
  const host = await serve(({ plain, hold }) =>
    plain(async (req, res) => {
      if (req.url === '/first') setInterval(() => {}, 20);
      res.end(req.url === '/first' ? 'one' : await hold());
    }),
  );
  const socket = reading(connect(host));
  socket.write(GET('/first'));
  await host.until(() => socket.received.endsWith('one'));
  await host.started(() => socket.write(GET('/second')));
  socket.destroy();
  await host.workOnceReleased();
  expect(await outcomes(host)).toEqual(['/first completed 1', '/second disconnected 1']);
  expect(await host.metric(ORPHANS)).toBe(1);
});

test('pipelined requests each get their own outcome', async () => {
  const host = await serve(({ plain, hold }) =>
    plain(async (req, res) => {
      await req.toArray();
      res.end(req.url.startsWith('/quick') ? 'quick' : await hold());
    }),
  );
  const socket = reading(connect(host));
  await host.started(
    () => socket.write(['/quick', '/slow', '/queued', '/quick-but-queued'].map((path) => GET(path)).join('')),
    2,
  );
  await host.until(() => socket.received.includes('quick'));
  socket.destroy();
  await host.reaches('orphaned_tasks', {}, 2);
  expect(await outcomes(host)).toEqual([
    '/queued disconnected 1',
    '/quick completed 1',
    '/quick-but-queued disconnected 1',
    '/slow disconnected 1',
  ]);
});

describe('never a disconnect', () => {
  test('a POST, a HEAD, a 204, 100-continue, and an idle connection that closes', async () => {
    const host = await serve(({ plain, sleep }) => {
      const server = plain(async (req, res) => {
        await req.toArray();
        await sleep(20);
        res.writeHead(req.url === '/empty' ? 204 : 200).end(req.url === '/empty' ? undefined : 'ok');
      });
      server.on('checkContinue', (req, res) => {
        res.writeContinue();
        server.emit('request', req, res);
      });
    });
    const agent = new http.Agent({ keepAlive: true });
    for (const [method, path, headers] of [
      ['POST', '/post'],
      ['HEAD', '/head'],
      ['GET', '/empty'],
      ['POST', '/expect', { expect: '100-continue' }],
    ]) {
      const req = http.request(host.url + path, { method, headers, agent });
      if (headers) await once(req, 'continue');
      await (await once(req.end(method === 'POST' ? 'body' : undefined), 'response'))[0].toArray();
    }
    agent.destroy();
    await once(connect(host).end().resume(), 'close');
    expect(await outcomes(host)).toEqual([
      '/empty completed 1',
      '/expect completed 1',
      '/head completed 1',
      '/post completed 1',
    ]);
  });

  test('a client that closes once it has every promised byte, before end() is called', async () => {
    const host = await serve(({ plain }) =>
      plain((_, res) => res.writeHead(200, { 'content-length': 5 }).write('whole')),
    );
    const socket = reading(connect(host));
    socket.write(GET('/file'));
    await host.until(() => socket.received.endsWith('whole'));
    socket.end();
    await expect.poll(() => outcomes(host)).toEqual(['/file completed 1']);
  });

  test.for(['res', 'socket', 'upstream-error'])("the service's own destroy (%s) is `cancelled`", async (what) => {
    const host = await serve(({ plain }) =>
      plain((req, res) => {
        if (req.url === '/socket') req.socket.destroy();
        else res.destroy(req.url === '/res' ? undefined : Object.assign(new Error('reset'), { code: 'ECONNRESET' }));
      }),
    );
    await host.get(`/${what}`).catch(() => {});
    await expect.poll(() => outcomes(host)).toEqual([`/${what} cancelled 1`]);
  });
});

test("work started by body and response listeners is the request's", async () => {
  const host = await serve(({ plain, hold, ready }) =>
    plain((req, res) => {
      req.resume().on('end', hold);
      res.on('close', hold);
      ready();
    }),
  );
  const socket = connect(host);
  await host.started(() => socket.write('POST /late HTTP/1.1\r\nHost: test\r\nContent-Length: 2\r\n\r\n'));
  await host.started(() => socket.write('{}'));
  socket.destroy();
  await host.reaches('orphaned_tasks', { route: '/late' }, 2);
});

test('a server that is handed its connections is watched', async () => {
  const host = await serve(
    ({ require, listen }) => {
      const server = require('http').createServer((_, res) => res.end());
      listen(require('net').createServer((socket) => server.emit('connection', socket)));
    },
    { waitForAgent: false },
  );
  await host.get('/sticky');
  await expect.poll(() => outcomes(host)).toEqual(['/sticky completed 1']);
});
