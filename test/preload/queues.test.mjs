import { expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { leaveAheadOfTwo, statusOf } from '../support/queueing.mjs';
import { expectClean, SHORT_QUIET } from '../support/twins.mjs';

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
    const host = await serve(queued, { data: name, env: SHORT_QUIET });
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
      { data: name, env: SHORT_QUIET },
    );
    expect(await leaveAheadOfTwo(host, '/')).toEqual([200, 200]);
    await expectClean(host, '/');
  },
);
