import net from 'node:net';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { ORPHANS, REQUESTS, serve, writeProgram } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { accepts, freePort, listen, needs, start, until } from '../support/processes.mjs';
import { sharedMariadb, sharedPostgres, sharedRedis } from '../support/servers.mjs';
import { expectClean, HELD, inApp, ROOMY, workOf } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

const [postgres, mariadb, redis] = [sharedPostgres(), sharedMariadb(), sharedRedis()];

/** Passes a connection on once `opens` has resolved. */
async function gateTo(port, opens) {
  const server = net.createServer(async (client) => {
    await opens;
    pipeline(client, net.connect(port, '127.0.0.1'), client, () => {});
  });
  return listen(server);
}

test.for(['cold', 'still connecting', 'warm'])(
  'postgres.js behind hapi, on a connection that is %s, and that a healthy request waits for',
  async (state, context) => {
    let open;
    const opens = state === 'still connecting' && new Promise((resolve) => (open = resolve));
    const host = await serve(
      async ({ require, ready }, { port, warm }) => {
        const sql = require('postgres').default({ host: '127.0.0.1', port, user: 'postgres', max: 1 });
        if (warm) await sql`select 1`;
        const server = require('@hapi/hapi').server({ port: process.env.PORT, host: '127.0.0.1' });
        async function handler({ params }) {
          setImmediate(ready);
          return (await sql`select pg_sleep(${params.name === 'quick' ? 0 : 0.7})`).length;
        }
        server.route({ method: 'GET', path: '/reports/{name}', handler });
        await server.start();
      },
      { data: { port: await gateTo(await postgres(context), opens), warm: state === 'warm' }, env: ROOMY },
    );
    await host.leave('/reports/yearly');
    await host.reaches(REQUESTS, { outcome: 'disconnected' }, 1);
    open?.();
    expect(await host.get('/reports/daily')).toBe('1');
    expect(await host.work()).toSatisfy((ms) => ms > 400 && ms < 1300);
    // A slow handshake is an orphan of its own.
    expect((await host.findings()).filter(({ operation }) => operation !== 'connect')).toMatchObject([
      { route: '/reports/{name}', kind: 'db', target: 'postgresql', count: 1, site: inApp },
    ]);
  },
);

test('a query has its line, though the handshake before it was slow', async (context) => {
  const port = await postgres(context);
  let isAsked = false;
  const slow = net.createServer(async (client) => {
    await sleep(150);
    pipeline(client, net.connect(port, '127.0.0.1'), client, () => {});
    client.on('data', (bytes) => (isAsked ||= bytes.includes('pg_sleep')));
  });
  const host = await serve(
    ({ require, plain }, at) => {
      const sql = require('postgres').default({ host: '127.0.0.1', port: at, user: 'postgres' });
      plain(async (_, res) => res.end(String(await sql`select pg_sleep(0.7)`)));
    },
    { data: await listen(slow), env: ROOMY },
  );
  const leaving = new AbortController();
  host.get('/', { signal: leaving.signal }).catch(() => {});
  await until(() => isAsked);
  leaving.abort();
  await host.work();
  expect(await host.findings()).toMatchObject([{ kind: 'db', operation: 'SELECT', site: inApp }]);
});

test.for(['was answered', 'left'])(
  'a pool that grew for a request that %s runs another request’s query, and blames nobody',
  async (fate, context) => {
    const port = await postgres(context);
    const gates = [];
    const gated = net.createServer((client) =>
      gates.push(() => pipeline(client, net.connect(port, '127.0.0.1'), client, () => {})),
    );
    const host = await serve(
      ({ require, plain, ready, closed }, at) => {
        const sql = require('postgres').default({ host: '127.0.0.1', port: at, user: 'postgres', max: 2 });
        plain(async ({ url }, res) => {
          setImmediate(ready);
          const query = sql`select pg_sleep(${url === '/slow' ? 1 : 0})`.execute();
          closed(res).then(() => res.writableEnded || query.cancel());
          await query.then(
            () => res.end('ok'),
            () => {},
          );
        });
      },
      { data: await listen(gated), env: ROOMY },
    );
    const send = (path, options) => host.started(() => ({ answer: host.get(path, options).catch(() => {}) }));
    const leaving = new AbortController();
    const first = await send('/first');
    await until(() => gates.length === 1);
    const opener = await send('/opener', { signal: leaving.signal });
    await until(() => gates.length === 2);
    if (fate === 'left') leaving.abort();
    if (fate === 'left') await host.reaches(REQUESTS, { outcome: 'disconnected' }, 1);
    gates[0]();
    await Promise.all([first.answer, opener.answer]);

    // One takes the first connection, and the other waits for the opener's.
    const slow = [await send('/slow'), await send('/slow')];
    gates[1]();
    expect(await Promise.all(slow.map(({ answer }) => answer))).toEqual(['ok', 'ok']);
    const { findings, background } = JSON.parse(await host.agent('/findings'));
    expect([...findings, ...background].filter(({ operation }) => operation !== 'connect')).toEqual([]);
  },
);

test('a query that is fired and forgotten on a cold pool is background work', async (context) => {
  const host = await serve(
    ({ require, plain }, port) => {
      const sql = require('postgres').default({ host: '127.0.0.1', port, user: 'postgres', max: 2 });
      plain((_, res) => res.end(void sql`select pg_sleep(0.5)`.execute()));
    },
    { data: await postgres(context), env: ROOMY },
  );
  await host.get();
  await expect
    .poll(async () => JSON.parse(await host.agent('/findings')).background)
    .toMatchObject([{ kind: 'db', target: 'postgresql', operation: 'SELECT', count: 1 }]);
});

test.for([
  [
    'pg',
    postgres,
    "const pool = new (require('pg').Pool)({ ...at, user: 'postgres', max: 1 }), query = () => pool.query('select pg_sleep(0.6)');",
    'postgresql',
  ],
  [
    'mysql2',
    mariadb,
    "const pool = require('mysql2/promise').createPool({ ...at, user: 'root', connectionLimit: 1 }), query = () => pool.query('select sleep(0.6)');",
    'mysql',
  ],
  [
    'ioredis',
    redis,
    "const client = new (require('ioredis'))(at), query = () => client.blpop('none', 0.6); connected = client.ping();",
    'redis',
  ],
])('an esbuild bundle with %s inside', async ([, server, driver, target], context) => {
  const entry = writeProgram(`const at = { host: '127.0.0.1', port: ${await server(context)} }; let connected; ${driver}
    const service = require('http').createServer(async (_, res) => {
      setImmediate(console.log, 'ready');
      await query();
      if (!res.destroyed) res.end('answered');
    });
    Promise.resolve(connected).then(() => service.listen(process.env.PORT, '127.0.0.1'));`);
  const file = join(dirname(entry), 'bundle.cjs');
  buildSync({
    entryPoints: [entry],
    outfile: file,
    bundle: true,
    platform: 'node',
    sourcemap: true,
    logLevel: 'silent',
    external: ['pg-native'],
  });
  const host = await serve(null, { file, env: ROOMY });
  await host.leave('/gone');
  expect(await host.get('/stays')).toBe('answered');
  expect(await host.work()).toSatisfy((ms) => ms > 400 && ms < 1100);
  expect(await host.findings()).toMatchObject([{ route: '/gone', kind: 'db', target, count: 1 }]);
  expect((await host.findings())[0].cause).not.toBe('shared');
});

/** Passes a connection on, and holds each answer back for a while. */
const delaying = (port, ms) =>
  listen(
    net.createServer((near) => {
      const far = net.connect(port, '127.0.0.1').on('error', () => {});
      near
        .on('error', () => {})
        .pipe(far)
        .on('data', (bytes) => setTimeout(() => near.write(bytes), ms));
    }),
  );

test('memcached', async (context) => {
  const port = await freePort();
  start(needs(context, 'memcached'), ['-l', '127.0.0.1', '-p', port, '-u', 'nobody']);
  await until(() => accepts(port));
  const host = await serve(
    ({ require, plain, ready }, at) => {
      const client = require('memjs').Client.create(`127.0.0.1:${at}`, { timeout: 5 });
      plain((_, res) => ready(client.get('key', () => res.destroyed || res.end())));
    },
    { data: await delaying(port, 600), env: ROOMY },
  );
  await host.get();
  await host.leave();
  expect(await host.work()).toBeGreaterThan(400);
  expect(await host.findings()).toMatchObject([
    { kind: 'db', target: 'memcached', count: 1, cause: 'query', site: inApp },
  ]);
});

test('a mail that is sent over SMTP is one orphan, and a write', async () => {
  const onData = (mail, _, done) => mail.resume().on('end', () => setTimeout(done, 600));
  const smtp = new (library('smtp-server').SMTPServer)({
    authOptional: true,
    disabledCommands: ['STARTTLS'],
    disableReverseLookup: true,
    onData,
  });
  const port = await listen(smtp.server);
  const host = await serve(
    ({ require, plain, ready }, at) => {
      const transport = require('nodemailer').createTransport({ host: '127.0.0.1', port: at });
      plain(() => ready(transport.sendMail({ from: 'a@example.com', to: 'b@example.com', text: 'hunter2' })));
    },
    { data: port, env: ROOMY },
  );
  await host.leave();
  expect(await host.work()).toBeGreaterThan(550);
  expect(await host.findings()).toMatchObject([
    { kind: 'socket', target: `127.0.0.1:${port}`, count: 1, cause: 'write' },
  ]);
});

test.for(['Sequelize', 'Knex'])(
  "an open transaction from %s's own pool is held until it ends",
  async (orm, context) => {
    const host = await serve(
      ({ require, plain, ready, closed }, { name, port }) => {
        const at = { host: '127.0.0.1', port, user: 'postgres' };
        const db =
          name === 'Knex'
            ? require('knex')({ client: 'pg', connection: at })
            : new (require('sequelize'))({ ...at, username: at.user, dialect: 'postgres', logging: false });
        let left;
        plain(async (req, res) => {
          if (req.url === '/end') return res.end(void (await left.rollback()));
          const transaction = await db.transaction();
          await closed(res, ready());
          if (req.url === '/fixed') await transaction.rollback();
          else left = transaction;
        });
      },
      { data: { name: orm, port: await postgres(context) }, env: ROOMY },
    );
    for (const path of ['/leaky', '/fixed']) await host.leave(path);
    await host.reaches(HELD, { route: '/leaky', kind: 'db' }, 1);
    expect(await host.findings()).toMatchObject([
      { target: 'postgresql', cause: 'not-released', wastedMs: 0, site: inApp },
    ]);
    await expectClean(host, '/fixed');
    await host.get('/end');
    await host.reaches(HELD, {}, 0);
  },
);

test('a slow write and what closes its transaction are one orphan, which the advised setting keeps', async (context) => {
  const service = ({ require, plain, ready }, port) => {
    const pool = new (require('pg').Pool)({ host: '127.0.0.1', port, user: 'postgres' });
    plain(async (_, res) => {
      const client = await pool.connect();
      for (const sql of [
        'begin',
        'savepoint a',
        'create temp table t as select pg_sleep(0.5)::text',
        'release savepoint a',
        'commit',
      ])
        await client.query(sql, void (sql.startsWith('create') && ready()));
      res.end(client.release(true));
    });
  };
  const data = await postgres(context);
  const host = await serve(service, { data, env: ROOMY });
  await host.leave();
  await host.work();
  const findings = await host.findings();
  expect([await host.metric(ORPHANS), findings]).toMatchObject([
    1,
    [{ operation: 'CREATE', cause: 'write', count: 1 }],
  ]);
  const kept = await serve(service, {
    data,
    env: { ...ROOMY, POSTCANCEL_KEEP: /POSTCANCEL_KEEP='([^']+)/.exec(findings[0].advice)[1] },
  });
  await kept.leave();
  await expectClean(kept, '/');
});

test.for(['ioredis', 'redis'])(
  'a subscription through %s is held though nothing is published',
  async (name, context) => {
    const host = await serve(
      ({ require, plain, ready, closed }, { client, port }) => {
        const open = () =>
          client === 'redis'
            ? require(client)
                .createClient({ socket: { host: '127.0.0.1', port } })
                .connect()
            : new (require(client))({ port });
        const subscribe = (subscriber, channel) => subscriber.subscribe(channel, () => {});
        const left = [];
        let common;
        plain(async (req, res) => {
          if (req.url === '/end') return res.end(left.forEach((subscriber) => subscriber.quit()));
          if (req.url === '/for-everyone')
            return res.flushHeaders(ready(await (common ??= subscribe(await open(), 'all'))));
          const subscriber = await open();
          await subscribe(subscriber, 'news');
          await closed(res, ready());
          if (req.url === '/leaky') left.push(subscriber);
          else await subscriber.unsubscribe('news');
        });
      },
      { data: { client: name, port: await redis(context) }, env: ROOMY },
    );
    for (const path of ['/for-everyone', '/for-everyone', '/leaky', '/fixed']) await host.leave(path);
    await host.work(4);
    await host.reaches(HELD, {}, 1);
    expect((await host.findings()).filter(({ cause }) => cause !== 'shared')).toMatchObject([
      { route: '/leaky', kind: 'subscription', site: inApp },
    ]);
    await expectClean(host, '/fixed');
    await host.get('/end');
    await host.reaches(HELD, {}, 0);
  },
);

test("the S3 client's unread bodies hold its pool", async () => {
  const host = await serve(
    ({ require, plain, ready, closed, upstream }) => {
      const s3 = new (require('@aws-sdk/client-s3').S3)({
        endpoint: upstream,
        region: 'test',
        forcePathStyle: true,
        credentials: { accessKeyId: 'a', secretAccessKey: 'b' },
      });
      plain(async (req, res) => {
        const { Body } = await s3.getObject({ Bucket: 'files', Key: 'a' });
        await closed(res, setTimeout(ready, 100));
        if (req.url === '/fixed') Body.destroy();
      });
    },
    {
      upstream: await startUpstream({ '': (_, res) => res.end(Buffer.alloc(5e6)) }),
      env: { ...ROOMY, AWS_EC2_METADATA_DISABLED: true },
    },
  );
  for (const path of ['/leaky', '/leaky', '/fixed']) await host.leave(path, { signs: 2 });
  await host.reaches(HELD, { route: '/leaky' }, 2);
  expect(await host.findings()).toMatchObject([{ cause: 'unread-body', count: 2, site: inApp }]);
  await expectClean(host, '/fixed');
});

test.for(['sharp', 'bcrypt'])('%s behind hapi, which skips its answer', async (target) => {
  const host = await serve(
    async ({ require, ready, say }, name) => {
      const addon = require(name);
      const create = { width: 2500, height: 2500, channels: 3, background: 'red', noise: { type: 'gaussian' } };
      const job = () =>
        name === 'sharp' ? addon({ create }).blur(9).png().toBuffer() : addon.hash('word', addon.genSaltSync(14));
      const server = require('@hapi/hapi').server({ port: process.env.PORT, host: '127.0.0.1' });
      server.route({
        method: 'GET',
        path: '/',
        handler: () => job(ready()).finally(() => say(performance.timeOrigin + performance.now())),
      });
      await server.start();
    },
    { data: target, env: { POSTCANCEL_QUIET_MS: 100 } },
  );
  const left = await host.leave();
  const work = await host.work();
  expect(work).toBeGreaterThan(0.8 * (host.said[0] - performance.timeOrigin - left));
  expect(await host.findings()).toMatchObject([{ kind: 'threadpool', target, count: 1, site: inApp }]);
});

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
    { env: ROOMY },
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
    { env: ROOMY },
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
      env: { ...ROOMY, POSTCANCEL_QUIET_MS: 100 },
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
