import { once } from 'node:events';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ORPHANS, REQUESTS, serve } from '../support/host.mjs';
import { certificate } from '../support/tls.mjs';

const { NGHTTP2_CANCEL, NGHTTP2_NO_ERROR } = http2.constants;

function connect(host) {
  const socket = net.connect(host.port, '127.0.0.1').on('error', () => {});
  const session = http2.connect(host.url, { createConnection: () => socket }).on('error', () => {});
  onTestFinished(() => session.destroy());
  return {
    socket,
    session,
    request: (path, method = 'GET') => session.request({ ':path': path, ':method': method }).on('error', () => {}),
  };
}

function service({ require, listen, hold, sleep, ready, closed }, api) {
  async function handle(path, body, res, respond) {
    res.on('error', () => {});
    if (path === '/hold') await hold();
    if (path === '/upload')
      await body
        .once('data', ready)
        .toArray()
        .catch(() => {});
    if (path === '/late') return res.end(await closed(res, ready()).then(() => sleep(200)));
    if (path === '/destroy') return res.destroy();
    if (path === '/file')
      return (res.stream ?? res).respondWithFile(process.execPath, {}, { statCheck: () => ready() });
    try {
      respond(path === '/empty' ? 204 : 200);
      res.end(path === '/big' ? Buffer.alloc(8 << 20) : path === '/empty' || res.headRequest ? undefined : 'ok');
    } catch {
      // A raw stream throws once it is closed.
    }
    if (path === '/big') ready();
  }
  const server = require('http2').createServer();
  const onStream = (stream, headers) =>
    handle(headers[':path'], stream, stream, (status) => stream.respond({ ':status': status }));
  if (api === 'compat')
    server.on('request', (req, res) => handle(req.url, req, res, (status) => res.writeHead(status)));
  else if (api === 'raw') server.on('stream', onStream);
  else server.on('session', (session) => session.on('stream', onStream));
  listen(server);
}

describe.for(['compat', 'raw'])('the %s API', (data) => {
  const LEAVES = {
    'RST_STREAM with CANCEL': ({ stream }) => stream.close(NGHTTP2_CANCEL),
    'RST_STREAM with NO_ERROR': ({ stream }) => stream.close(NGHTTP2_NO_ERROR),
    'a destroyed session': ({ session }) => session.destroy(),
    'a TCP reset': ({ socket }) => socket.resetAndDestroy(),
  };

  test.for(Object.keys(LEAVES))('%s is one disconnect, before the headers or with data unsent', async (how) => {
    const host = await serve(service, { data });
    const client = connect(host);
    const held = await host.started(() => client.request('/hold'));
    const left = performance.now();
    LEAVES[how]({ ...client, stream: held });
    await host.expectTimedOrphans(left);

    const second = connect(host);
    const stream = await host.started(() => second.request('/big'));
    await once(stream, 'readable');
    LEAVES[how]({ ...second, stream });
    await host.reaches(REQUESTS, { protocol: 'http2', outcome: 'disconnected' }, 2);
    expect(await host.metric(REQUESTS)).toBe(2);
  });

  test('a reset mid-upload or mid-file is a disconnect, and leaves the other streams alone', async () => {
    const host = await serve(service, { data });
    const { request } = connect(host);
    const stays = await host.started(() => request('/hold'));
    const upload = request('/upload', 'POST');
    await host.started(() => upload.write('half'));
    upload.destroy(new Error('left'));
    const file = request('/file');
    await once(file, 'readable');
    file.close(NGHTTP2_CANCEL);
    await host.reaches(REQUESTS, { outcome: 'disconnected' }, 2);
    host.upstream.release();
    await stays.toArray();
    await host.reaches(REQUESTS, { route: '/hold', outcome: 'completed' }, 1);
    expect(await host.metric(ORPHANS)).toBe(0);
  });

  test('a GET, a POST, a HEAD, a 204, a large body, a file and an unread upload complete', async () => {
    const host = await serve(service, { data });
    const { request, session } = connect(host);
    const unread = request('/', 'POST');
    unread.write('never read, never ended');
    const streams = [
      request('/'),
      request('/upload', 'POST').end('x'),
      request('/', 'HEAD'),
      request('/empty'),
      request('/big'),
      request('/file'),
      unread,
    ];
    await Promise.all(streams.map((stream) => once(stream.resume(), 'end')));
    session.destroy();
    await host.reaches(REQUESTS, {}, 7);
    expect(await host.metric(REQUESTS, { outcome: 'completed' })).toBe(7);
  });

  test("a late answer is work, and the service's own destroy is `cancelled`", async () => {
    const host = await serve(service, { data });
    const { request } = connect(host);
    (await host.started(() => request('/late'))).close(NGHTTP2_CANCEL);
    expect(await host.work()).toBeGreaterThan(195);
    expect(await host.metric(ORPHANS, { kind: 'timer' })).toBe(1);
    request('/destroy');
    await host.reaches(REQUESTS, { route: '/destroy', outcome: 'cancelled' }, 1);
  });
});

test("a host that listens for its sessions' streams is watched", async () => {
  const host = await serve(service, { data: 'session' });
  (await host.started(() => connect(host).request('/hold'))).close(NGHTTP2_CANCEL);
  await host.reaches('orphaned_tasks', { route: '/hold' }, 1);
});

test('a secure Fastify server counts each protocol under its template', async (context) => {
  const keys = certificate(context);
  const host = await serve(
    ({ require, hold }, { key, cert }) => {
      const app = require('fastify')({ http2: true, https: { key, cert, allowHTTP1: true } });
      app.get('/chat/:room', () => hold()).listen({ port: process.env.PORT, host: '127.0.0.1' });
    },
    { data: keys },
  );
  const origin = `https://127.0.0.1:${host.port}`;
  const session = http2.connect(origin, { ca: keys.cert }).on('error', () => {});
  await host.started(() => session.request({ ':path': '/chat/a' }).on('error', () => {}));
  session.destroy();
  (await host.started(() => https.get(`${origin}/chat/b`, { ca: keys.cert }).on('error', () => {}))).destroy();
  for (const protocol of ['http1', 'http2'])
    await host.reaches(REQUESTS, { route: '/chat/:room', protocol, outcome: 'disconnected' }, 1);
});
