import { once } from 'node:events';
import http from 'node:http';
import { describe, expect, test } from 'vitest';
import { ORPHANS, REQUESTS, serve } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { expectClean, ROOMY } from '../support/twins.mjs';

const statusOf = (host, path) => fetch(host.url + path).then((reply) => reply.status);

/** One client leaves while its job runs, and two wait behind it. */
async function leaveAheadOfTwo(host, path) {
  const leaving = await host.started(() => http.get(host.url + path, { agent: false }).on('error', () => {}), 2);
  const { stayed } = await host.started(() => ({ stayed: Promise.all([1, 2].map(() => statusOf(host, path))) }), 2);
  leaving.destroy();
  return stayed;
}

function queued({ require, plain, ready, upstream }, name) {
  const { currentScope } = require('postcancel');
  const byCallback = (queue) => (job) =>
    new Promise((resolve, reject) => queue.push(job, (error) => (error ? reject(error) : resolve())));
  const pooled = (pool, acquire) => (job) => acquire(pool).then((slot) => job().finally(() => pool.release(slot)));
  const factory = { create: async () => ({}), destroy: async () => {} };
  const calling = (queue, method) => (job) => queue[method](job);
  const run = {
    'p-queue': () => calling(new (require('p-queue').default)({ concurrency: 1 }), 'add'),
    bottleneck: () => calling(new (require('bottleneck'))({ maxConcurrent: 1 }), 'schedule'),
    async: () => byCallback(require('async').queue(async (job) => job(), 1)),
    fastq: () => byCallback(require('fastq')((job, done) => job().then(() => done(), done), 1)),
    'fastq.promise': () =>
      calling(
        require('fastq').promise((job) => job(), 1),
        'push',
      ),
    'generic-pool': () => pooled(require('generic-pool').createPool(factory, { max: 1 }), (pool) => pool.acquire()),
    tarn: () => pooled(new (require('tarn').Pool)({ ...factory, min: 0, max: 1 }), (pool) => pool.acquire().promise),
  }[name]();
  plain(async (req, res) => {
    const signal = () => (req.url === '/advised' ? currentScope().signal : undefined);
    const job = run(() => fetch(`${upstream}/slow?ms=400`, { signal: signal() }).then((reply) => reply.text()));
    ready();
    res
      .writeHead(
        await job.then(
          () => 200,
          () => 500,
        ),
      )
      .end();
  });
}

test.for(['p-queue', 'bottleneck', 'async', 'fastq', 'fastq.promise', 'generic-pool', 'tarn'])(
  'behind %s, each job belongs to its caller, and the advised signal hurts nobody else',
  async (name) => {
    const host = await serve(queued, { data: name, env: { ...ROOMY, POSTCANCEL_GRACE_MS: 100 } });
    expect(await leaveAheadOfTwo(host, '/job')).toEqual([200, 200]);
    expect(await host.work()).toBeLessThan(700);
    expect(await host.findings()).toMatchObject([{ kind: 'http', count: 1, cause: 'no-signal' }]);
    expect(await leaveAheadOfTwo(host, '/advised')).toEqual([200, 200]);
    await expectClean(host, '/advised');

    const { ahead } = await host.started(() => ({ ahead: statusOf(host, '/job') }), 2);
    await host.leave('/waits');
    await ahead;
    await host.work(3);
    expect(await host.metric(ORPHANS, { route: '/waits', kind: 'http' })).toBe(1);
  },
);

test('p-queue is followed in an ES module too, and with the agent switched off', async () => {
  const host = await serve(
    `import PQueue from 'p-queue'; import { createServer } from 'node:http'; import { currentScope } from 'postcancel';
    const queue = new PQueue({ concurrency: 1 });
    createServer((_, res) => {
      queue.add(() => fetch(process.env.UPSTREAM + '/slow?ms=300', { signal: currentScope().signal })).then(() => res.end(), () => res.writeHead(500).end());
      console.log('ready');
    }).listen(process.env.PORT, '127.0.0.1');`,
    { name: 'app.mjs', env: { POSTCANCEL_ENABLED: 'false' }, waitForAgent: false },
  );
  expect(await leaveAheadOfTwo(host, '/')).toEqual([200, 200]);
});

test.for(['express', 'express4', 'express-queue', 'fastify', 'koa', 'hono'])(
  'in %s, a middleware that queues its next() lends nobody its context',
  async (name) => {
    const host = await serve(
      ({ require, listen, ready, upstream }, framework) => {
        const { currentScope } = require('postcancel');
        const waiting = [];
        function gate(res, next) {
          res.on('close', () => waiting.shift() && waiting[0]?.());
          if (ready() ?? waiting.push(next) === 1) next();
        }
        const job = () =>
          fetch(`${upstream}/slow?ms=300`, { signal: currentScope().signal }).then((reply) => reply.text());
        const gated = (res, next) => new Promise((resolve) => gate(res, () => resolve(next())));
        const address = { port: process.env.PORT, host: '127.0.0.1', hostname: '127.0.0.1' };
        if (framework === 'fastify')
          return require('fastify')()
            .addHook('preHandler', (_, reply, done) => gate(reply.raw, done))
            .get('/', job)
            .listen(address);
        if (framework === 'koa')
          return listen(
            new (require('koa'))()
              .use((ctx, next) => gated(ctx.res, next))
              .use(async (ctx) => (ctx.body = await job())),
          );
        if (framework === 'hono') {
          const app = new (require('hono').Hono)()
            .use((c, next) => gated(c.env.outgoing, next))
            .get('/', async (c) => c.text(await job()));
          return require('@hono/node-server').serve({ fetch: app.fetch, ...address });
        }
        const queue =
          framework === 'express-queue'
            ? [(_, __, next) => next(ready()), require(framework)({ activeLimit: 1, queuedLimit: -1 })]
            : (_, res, next) => gate(res, next);
        listen(
          require(framework.replace('-queue', ''))()
            .use(queue)
            .get('/', (_, res, next) => job().then((text) => res.end(text), next)),
        );
      },
      { data: name, env: ROOMY },
    );
    expect(await leaveAheadOfTwo(host, '/')).toEqual([200, 200]);
    await expectClean(host, '/');
  },
);

describe("a queue or a single flight of the user's own", () => {
  function service({ require, plain, ready, upstream }) {
    const call = () => fetch(`${upstream}/slow?ms=400`).then((reply) => reply.text());
    const jobs = [];
    const next = () => jobs[0]?.().then(() => jobs.shift() && next());
    const queue = (job) => new Promise((resolve) => jobs.push(() => job().then(resolve)) === 1 && next());
    let [flight, turn] = [undefined, Promise.resolve()];
    const routes = {
      '/flight': () => (flight ??= call().finally(() => (flight = undefined))),
      '/kept': () =>
        (flight ??= require('postcancel')
          .keep('rates', call)
          .finally(() => (flight = undefined))),
      '/queue': () => queue(call),
      '/bound': () => queue(require('async_hooks').AsyncResource.bind(call)),
      '/mutex': () => (turn = turn.then(call)),
    };
    plain(async (req, res) => res.end(await routes[req.url](ready())));
  }
  const env = { ...ROOMY, POSTCANCEL_GRACE_MS: 100 };

  test.for(['/flight', '/queue'])('%s is found to be shared, and its later work is kept', async (path) => {
    const host = await serve(service, { env });
    await leaveAheadOfTwo(host, path);
    await host.work();
    const orphans = await host.metric(ORPHANS);
    expect(await host.findings()).toMatchObject([{ cause: 'shared', advice: expect.not.stringContaining('signal') }]);
    await leaveAheadOfTwo(host, path);
    await host.work(2);
    expect(await host.metric(ORPHANS)).toBe(orphans);
    for (const name of ['kept', 'shared'])
      expect(await host.metric(`post_cancel_${name}_seconds_total`)).toBeGreaterThan(0.1);
  });

  test('following the advice keeps the flight, and gives each job to its caller. A mutex is not shared.', async () => {
    const host = await serve(service, { env });
    for (const path of ['/kept', '/bound', '/mutex']) expect(await leaveAheadOfTwo(host, path)).toEqual([200, 200]);
    await host.work(3);
    await expectClean(host, '/kept');
    expect(await host.findings()).toMatchObject(Array(2).fill({ count: 1, cause: 'no-signal' }));
  });

  test('busy traffic on the same route does not make a leak look shared', async () => {
    const host = await serve(({ plain, upstream }) =>
      plain(async (_, res) => res.end(await (await fetch(`${upstream}/hold`)).text())),
    );
    await host.leave();
    const { stayed } = await host.started(
      () => ({ stayed: Promise.all(Array.from({ length: 30 }, () => host.get())) }),
      30,
    );
    await host.workOnceReleased();
    await stayed;
    expect(await host.findings()).toMatchObject([{ count: 1, cause: 'no-signal' }]);
  });
});

test.for(['worker', 'process'])(
  'a %s that one request started for everyone is shared once another uses it',
  async (kind) => {
    const host = await serve(
      ({ require, plain, ready, closed }, what) => {
        let helper;
        plain(async (req, res) => {
          helper ??=
            what === 'process'
              ? require('child_process').spawn('cat')
              : new (require('worker_threads').Worker)('setInterval(() => {}, 1e3)', { eval: true });
          if (req.url === '/first') return closed(res, ready());
          res.end(void (what === 'process' ? helper.stdin.write('job') : helper.postMessage('job')));
        });
      },
      { data: kind },
    );
    await host.leave('/first');
    await host.reaches('orphaned_tasks', { kind }, 1);
    await host.get('/second');
    await host.reaches('orphaned_tasks', {}, 0);
    expect(await host.findings()).toMatchObject([{ kind, cause: 'shared' }]);
  },
);

test('a write is not told to abort, and the setting that its advice gives keeps it', async () => {
  const service = ({ plain, upstream }) =>
    plain((_, res) => fetch(`${upstream}/charge?ms=600`, { method: 'POST' }).then(() => res.end()));
  const host = await serve(service);
  await host.leave();
  await host.work();
  const [{ cause, operation, advice }] = await host.findings();
  expect([cause, operation, advice]).toEqual([
    'write',
    'POST',
    expect.stringMatching(/change something.*keep\(\).*safe to lose/),
  ]);
  const kept = await serve(service, {
    upstream: host.upstream,
    env: { ...ROOMY, POSTCANCEL_KEEP: /POSTCANCEL_KEEP='([^']+)/.exec(advice)[1] },
  });
  await kept.leave();
  await expectClean(kept, '/');
  expect(advice).toContain(`POSTCANCEL_KEEP='/->127.0.0.1:${host.upstream.port}/POST'`);
});

test('a WebSocket that is closed normally is no disconnect, and its writes are kept', async () => {
  const host = await serve(({ require, plain, upstream }) =>
    new (require('ws').WebSocketServer)({ server: plain() }).on('connection', (socket) =>
      socket.on('message', (method) => fetch(`${upstream}/hold`, { method: String(method) })),
    ),
  );
  for (const [path, method, code] of [
    ['/sensor', 'POST', 1000],
    ['/sensor', 'POST'],
    ['/reads', 'GET', 1000],
    ['/tab', 'POST', 1001],
  ]) {
    const socket = new (library('ws').WebSocket)(host.url + path);
    await once(socket, 'open');
    await host.started(() => socket.send(method));
    socket.close(code);
  }
  await host.reaches('orphaned_tasks', {}, 2);
  host.upstream.release();
  await host.work(2);
  expect([
    await host.metric(REQUESTS, { outcome: 'closed' }),
    await host.metric(REQUESTS, { outcome: 'disconnected' }),
  ]).toEqual([3, 1]);
  expect((await host.findings()).map(({ route }) => route).toSorted()).toEqual(['/reads', '/tab']);
  expect(await host.metric('post_cancel_kept_seconds_total', { route: '/sensor' })).toBeGreaterThan(0);
});

test.for([
  [['data: [DONE]\n\n'], 'completed'],
  [['event: message_stop\n', 'data: {"type":"message_stop"}\n\n'], 'completed'],
  [['data: {"type":"response.completed","response":{}}\n\n'], 'completed'],
  [['data: {"text":"data: [DONE]"}\n\n'], 'disconnected'],
  [['event: message_stop\ndata: {}\n\n', 'event: message_start\ndata: {}\n\n'], 'disconnected'],
])('a client that closes just after %j has %s', async ([writes, outcome]) => {
  const host = await serve(
    ({ plain }, parts) => plain((_, res) => parts.forEach((part) => res.write(Buffer.from(part)))),
    { data: writes },
  );
  const [reply] = await once(http.get(host.url, { agent: false }), 'response');
  await once(reply, 'data');
  reply.destroy();
  await host.reaches(REQUESTS, { outcome }, 1);
});
