import http2 from 'node:http2';
import https from 'node:https';
import { describe, expect, test } from 'vitest';
import { expectWithin, LATENCIES, ORPHANS, serve } from '../support/host.mjs';
import { freePort } from '../support/processes.mjs';
import { certificate } from '../support/tls.mjs';
import { startUpstream } from '../support/upstream.mjs';

function service({ require, plain, upstream }, client) {
  // Taken before the agent is active, as hosts do.
  const { get } = require('http');
  const read = (send) =>
    new Promise((resolve, reject) => send((res) => res.toArray().then(resolve, reject)).on('error', reject));
  const session = client === 'http2' && require('http2').connect(upstream);
  const library = ['axios', 'undici'].includes(client)
    ? require(client)
    : client === 'undici 6' && require('../../old/node_modules/undici');
  const url = `${upstream}/hold-body`;
  const call = {
    fetch: (signal) => fetch(url, { signal }).then((reply) => reply.text()),
    http: (signal) => read((onResponse) => get(url, { signal }, onResponse)),
    axios: (signal) => library.get(url, { signal }),
    undici: (signal) => library.request(url, { signal }).then(({ body }) => body.text()),
    'undici 6': (signal) => library.fetch(url, { signal }).then((reply) => reply.text()),
    http2: (signal) => session.request({ ':path': '/hold-body' }, { signal }).toArray(),
  }[client];
  plain(async (req, res) => {
    const stop = new AbortController();
    res.on('close', () => stop.abort());
    await call(req.url === '/fixed' ? stop.signal : undefined).catch(() => {});
    res.end();
  });
}

describe.for(['fetch', 'http', 'axios', 'undici', 'undici 6', 'http2'])('a call through %s', (data) => {
  const start = async () =>
    serve(service, { data, upstream: await startUpstream({}, data === 'http2' ? http2.createServer : undefined) });

  test('is an orphan until its body ends', async () => {
    const host = await start();
    const left = await host.leave('/leaky');
    const { calls } = await host.expectTimedOrphans(left, 1, { kind: 'http' });
    expect(await host.metric(ORPHANS)).toBe(1);

    const target = `127.0.0.1:${host.upstream.port}`;
    expectWithin(1000 * (await host.metric('post_cancel_task_seconds_total', { target })), calls);
  });

  test('leaves nothing when it is aborted', async () => {
    const host = await start();
    await host.leave('/fixed');
    await host.expectNoWaste();
    expect(await host.metric(LATENCIES, { kind: 'http', outcome: 'aborted' })).toBe(1);
    expect(await host.metric(LATENCIES)).toBe(1);
  });
});

test('calls over TLS count once, whichever protocol fetch picks', async (context) => {
  const keys = certificate(context);
  const upstream = await startUpstream({}, (handler) =>
    http2.createSecureServer({ ...keys, allowHTTP1: true }, handler),
  );
  const host = await serve(
    ({ require, plain, upstream: base }) =>
      plain(() => {
        const url = `${base.replace('http', 'https')}/hold`;
        const undici = require('undici');
        fetch(url);
        require('https').get(url, (res) => res.resume());
        undici.request(url, { dispatcher: new undici.Agent({ allowH2: true }) });
      }),
    { upstream, env: { NODE_EXTRA_CA_CERTS: keys.certFile } },
  );
  await host.leave('/', { signs: 3 });
  await host.workOnceReleased(3);
  expect(await host.metric(ORPHANS)).toBe(3);
});

test('a proxied request is a task, named after its real target', async () => {
  const host = await serve(({ require, plain, upstream }) =>
    plain((req, res) => {
      req.pipe(require('http').request(`${upstream}/hold`, { headers: req.headers }, (reply) => reply.pipe(res)));
    }),
  );
  await host.leave('/', { headers: { host: 'public.example' } });
  await host.workOnceReleased();
  expect(await host.findings()).toMatchObject([
    { kind: 'http', target: `127.0.0.1:${host.upstream.port}`, cause: 'no-signal' },
  ]);
});

test('http-proxy, which aborts its own call, leaves nothing', async () => {
  const host = await serve(({ require, plain, upstream }) => {
    const proxy = require('http-proxy')
      .createProxyServer({ target: upstream })
      .on('error', () => {});
    proxy.on('proxyReq', (proxied, _, res) => res.on('close', () => proxied.destroy()));
    plain((req, res) => proxy.web(req, res));
  });
  await host.leave('/hold');
  await host.expectNoWaste();
  expect(await host.metric(LATENCIES, { outcome: 'aborted' })).toBe(1);
});

test('a redirect is part of its call', async () => {
  const host = await serve(({ plain, upstream, closed, sleep, ready }) =>
    plain(async (_, res) => {
      await closed(res, ready()).then(() => sleep(80));
      res.end(await (await fetch(`${upstream}/redirect?to=/hold`)).text());
    }),
  );
  await host.leave();
  await host.until(() => host.upstream.calls.length === 2);
  await host.workOnceReleased();
  expect(await host.metric(ORPHANS)).toBe(1);
});

test('an answer that nobody reads, a pooled socket and a refused connection are not lasting work', async () => {
  const host = await serve(
    ({ require, plain, upstream, ready }, deadPort) =>
      plain(async () => {
        await fetch(`${upstream}/now`);
        await new Promise((resolve) => require('http').get(`${upstream}/now`, resolve));
        await fetch(`http://127.0.0.1:${deadPort}`).catch(() => {});
        await new Promise((resolve) => require('http').get(`http://127.0.0.1:${deadPort}`).on('error', resolve));
        ready();
      }),
    { data: await freePort() },
  );
  await host.leave('/', { signs: 3 });
  await host.expectNoWaste();
});

test('a call that the upstream breaks off has failed', async () => {
  const upstream = await startUpstream({ '/break': (call, res) => call.released.then(() => res.destroy()) });
  const host = await serve(
    ({ require, plain, upstream: base }) =>
      plain(() => {
        fetch(`${base}/break`).catch(() => {});
        require('http')
          .get(`${base}/break`)
          .on('error', () => {});
      }),
    { upstream },
  );
  await host.leave('/', { signs: 2 });
  await host.workOnceReleased(2);
  expect(await host.metric(LATENCIES, { outcome: 'failed' })).toBe(2);
});

test('a call that is aborted while it is still connecting is no orphan', async () => {
  // A TLS handshake that is never answered.
  const upstream = await startUpstream({}, () => https.createServer().removeAllListeners('connection'));
  const host = await serve(
    ({ plain, upstream: base, ready }) =>
      plain((_, res) => {
        const stop = new AbortController();
        res.on('close', () => stop.abort());
        ready(fetch(base.replace('http', 'https'), { signal: stop.signal }).catch(() => res.end()));
      }),
    { upstream },
  );
  await host.leave();
  await host.expectNoWaste();
});

test.for(['undici', 'http'])(
  'a healthy call queued in a full %s pool is not blamed on the request ahead of it',
  async (data) => {
    const upstream = await startUpstream({ '/second': (call, res) => (call.answer = () => res.end()) });
    const host = await serve(
      ({ require, plain, upstream: base, ready }, client) => {
        const pool =
          client === 'undici'
            ? new (require('undici').Pool)(base, { connections: 1 })
            : new (require('http').Agent)({ maxSockets: 1, keepAlive: true });
        plain((req, res) => {
          if (client === 'undici')
            pool
              .request({ method: 'GET', path: req.url })
              .then(({ body }) => body.text())
              .then((text) => res.end(text));
          else
            require('http').get(base + req.url, { agent: pool }, (reply) => reply.resume().on('end', () => res.end()));
          if (req.url === '/second') ready();
        });
      },
      { upstream, data },
    );
    const left = await host.leave('/hold');
    const { healthy } = await host.started(() => ({ healthy: host.get('/second') }));
    await host.expectTimedOrphans(left);
    // Its record has closed while the healthy call is still running.
    (await host.until(() => upstream.calls[1])).answer();
    await healthy;
    expect(await host.metric(ORPHANS)).toBe(1);
  },
);
