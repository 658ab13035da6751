import { describe, expect, test } from 'vitest';
import { ORPHANS, REQUESTS, serve } from '../support/host.mjs';
import { sharedPostgres } from '../support/servers.mjs';
import { expectClean, SHORT_QUIET, workOf } from '../support/twins.mjs';

const postgres = sharedPostgres();

test("tRPC's subscription that polls on, and one that heeds its signal", async () => {
  const host = await serve(
    ({ require, listen: listenOn, sleep, ready }) => {
      const t = require('@trpc/server').initTRPC.create();
      const polling = (heeds) =>
        t.procedure.subscription(async function* ({ signal }) {
          for (let poll = ready() ?? 0; poll < 5 && !(heeds && signal.aborted); poll++) await sleep(300);
          yield 'news';
        });
      listenOn(
        require('@trpc/server/adapters/standalone').createHTTPServer({
          router: t.router({ leaky: polling(false), fixed: polling(true) }),
        }),
      );
    },
    { env: SHORT_QUIET },
  );
  for (const path of ['/leaky', '/fixed']) await host.leave(path);
  expect(await workOf(host, '/leaky')).toBeGreaterThan(1200);
  expect(await host.findings()).toMatchObject([{ route: '/leaky', kind: 'timer', count: 1, cause: 'slept' }]);
  await expectClean(host, '/fixed');
});

test('a wait for drain behind compression', async () => {
  const host = await serve(
    ({ require, listen: listenOn, ready }) => {
      const { once } = require('events');
      const app = require('express')().use(require('compression')());
      app.get('/:how', async (req, res) => {
        const signal = req.params.how === 'fixed' ? require('postcancel').currentScope().signal : undefined;
        res.type('text').once('drain', ready);
        for (;;) if (!res.write(require('crypto').randomBytes(1 << 16))) await once(res, 'drain', { signal });
      });
      listenOn(app.use(require('postcancel/express').expressCancelHandler()));
    },
    { env: SHORT_QUIET },
  );
  const headers = { 'accept-encoding': 'gzip' };
  await host.leave('/fixed', { headers });
  await expectClean(host, '/:how');
  await host.leave('/leaky', { headers });
  await expect.poll(() => host.findings()).toMatchObject([{ cause: 'drain', count: 1 }]);
});

describe.for(['node:http', 'express', 'express4', 'fastify', 'koa', 'hono', 'hapi'])('in %s', (framework) => {
  function service({ require, plain, listen: listenOn, ready, upstream }, { name, port }) {
    const sql = require('postgres').default({ host: '127.0.0.1', port, user: 'postgres', max: 2 });
    const bus = new (require('events'))().setMaxListeners(0);
    const gzip = require('util').promisify(require('zlib').gzip);
    const work = {
      // No probe sees this wait.
      unseen: () => Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ready() ?? 900).value,
      slow: () => fetch(`${upstream}/slow?ms=900`).then((reply) => reply.text()),
      async healthy() {
        const [heard] = await Promise.all([
          require('events').once(bus, 'tick'),
          sql`select ${1}::int`,
          gzip('text'),
          fetch(upstream),
          bus.emit('tick'),
        ]);
        return heard;
      },
    };
    const answer = (what) => work[what]().then(() => 'ok');
    const address = { port: process.env.PORT, host: '127.0.0.1', hostname: '127.0.0.1' };
    const raw = (what, res) => answer(what).then((text) => res.destroyed || res.headersSent || res.end(text));
    const express = (from) =>
      listenOn(
        require(from)()
          .get('/slow', require('connect-timeout')(200))
          .get('/:what', (req, res) => raw(req.params.what, res))
          .use((_error, _req, res, _next) => res.sendStatus(503)),
      );
    ({
      'node:http': () => plain((req, res) => raw(req.url.slice(1), res)),
      express: () => express('express'),
      express4: () => express('express4'),
      fastify: () =>
        require('fastify')()
          .get('/slow', { handlerTimeout: 200 }, () => answer('slow'))
          .get('/:what', ({ params }, reply) => raw(params.what, reply.hijack().raw))
          .listen(address),
      koa: () =>
        listenOn(
          new (require('koa'))().use((ctx) =>
            raw(ctx.path.slice(1), Object.assign(ctx, { respond: false, status: 200 }).res),
          ),
        ),
      hono: () =>
        require('@hono/node-server').serve({
          fetch: new (require('hono').Hono)().get('/:what', async (c) => c.text(await answer(c.req.param('what'))))
            .fetch,
          ...address,
        }),
      hapi() {
        const server = require('@hapi/hapi').server({ port: address.port, host: address.host });
        server.route({
          method: 'GET',
          path: '/slow',
          handler: () => answer('slow'),
          options: { timeout: { server: 200 } },
        });
        server.route({ method: 'GET', path: '/{what}', handler: ({ params }) => answer(params.what) });
        server.start();
      },
    })[name]();
  }

  test('healthy traffic raises nothing, and a record stays open until the handler returns', async (context) => {
    const host = await serve(service, {
      data: { name: framework, port: await postgres(context) },
      env: { ...SHORT_QUIET, POSTCANCEL_QUIET_MS: 100 },
    });
    expect(new Set(await Promise.all(Array.from({ length: 50 }, () => host.get('/healthy'))))).toEqual(new Set(['ok']));
    expect(JSON.parse(await host.agent('/findings'))).toMatchObject({ findings: [], background: [], unowned: [] });
    await host.leave('/unseen');
    expect(await host.work()).toBeGreaterThan(600);
    expect(await host.findings()).toMatchObject([{ kind: 'handler', count: 1 }]);
    if (['node:http', 'koa', 'hono'].includes(framework)) return;
    expect((await fetch(`${host.url}/slow`)).status).toBe(503);
    await host.work(2);
    expect([
      await host.metric(REQUESTS, { outcome: 'cancelled' }),
      await host.metric(ORPHANS, { kind: 'http' }),
    ]).toEqual([1, 1]);
  });
});
