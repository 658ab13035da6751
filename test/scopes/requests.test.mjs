import { describe, expect, test } from 'vitest';
import { LATENCIES, ORPHANS, parseMetrics, PRELOAD, REQUESTS, serve, sumOf } from '../support/host.mjs';

test('a disconnect aborts the scope, cleans up in reverse and spares kept work, and a plain server does not crash', async () => {
  const host = await serve(({ require, plain, hold, upstream, say }) => {
    const { currentScope, keep } = require('postcancel');
    const openai = new (require('openai'))({ apiKey: 'test', baseURL: `${upstream}/hold` });
    plain(async (req, res) => {
      if (req.url === '/alive') return res.end('alive');
      const scope = currentScope();
      for (const name of ['first', 'second']) scope.onCleanup(() => say([name, scope.signal.reason.why]));
      keep('audit', () => hold().then(() => say('audited')));
      // An SDK's own abort error, outside any spawn and never caught.
      openai.models.list({ signal: scope.signal }).then(() => {});
      await Promise.all([1, 2].map(() => scope.spawn('search', (signal) => hold({ signal }))));
    });
  });
  await host.leave('/chat', { signs: 4 });
  await expect.poll(() => host.metric('post_cancel_kept_seconds_total')).toBeGreaterThan(0.05);
  host.upstream.release();
  await host.expectNoWaste();
  expect(host.said).toEqual([['second', 'client-gone'], ['first', 'client-gone'], 'audited']);
  expect(await host.metric(LATENCIES, { kind: 'spawn', outcome: 'aborted' })).toBe(2);
  expect(await host.get('/alive')).toBe('alive');
});

test('a healthy POST is never aborted, its cleanup runs, and it may still spawn after its response', async () => {
  const host = await serve(({ require, plain, say, closed }) =>
    plain(async (req, res) => {
      const scope = require('postcancel').currentScope();
      scope.onCleanup(() => say('cleaned'));
      await req.toArray();
      await closed(res.end());
      await scope.settle();
      say(await scope.spawn('afterwards', (signal) => signal.aborted));
    }),
  );
  await host.get('/', { method: 'POST', body: '{}' });
  await expect.poll(() => host.said).toEqual(['cleaned', false]);
  expect(await host.metric(REQUESTS, { outcome: 'completed' })).toBe(1);
});

test('a scope that outlasts a healthy response still cancels the children that it makes afterwards', async () => {
  const host = await serve(({ require, plain, say, closed }) =>
    plain((_, res) =>
      require('postcancel').runScope('background', async (scope) => {
        await closed(res.end());
        const step = scope.child('step');
        scope.cancel();
        say(step.signal.aborted);
      }),
    ),
  );
  await host.get();
  await expect.poll(() => host.said).toEqual([true]);
});

test('a scope that is first asked for after the client left is born cancelled, on an ignored route too', async () => {
  const host = await serve(
    ({ require, plain, say, closed, ready }) =>
      plain((_, res) => closed(res, ready()).then(() => say(require('postcancel').currentScope().signal.reason.why))),
    { env: { POSTCANCEL_IGNORE: '*' } },
  );
  await host.leave();
  await expect.poll(() => host.said).toEqual(['client-gone']);
});

test("cancelling the request's scope is `cancelled`, and a step's deadline is not", async () => {
  const host = await serve(({ require, plain, hold }) =>
    plain(async (req, res) => {
      const { currentScope, runScope } = require('postcancel');
      if (req.url === '/step')
        await runScope('step', ({ signal }) => hold({ signal }), { timeoutMs: 10 }).catch(() => {});
      else currentScope().cancel(void hold());
      res.end('answered');
    }),
  );
  expect([await host.get('/step'), await host.get('/whole')]).toEqual(['answered', 'answered']);
  await host.workOnceReleased(1, { route: '/whole' });
  expect(await host.metric(REQUESTS, { route: '/whole', outcome: 'cancelled' })).toBe(1);
  expect(await host.metric(REQUESTS, { route: '/step', outcome: 'completed' })).toBe(1);
});

test('a runScope outside any request is measured as one', async () => {
  const host = await serve(({ require, plain, hold }) => {
    const { runScope } = require('postcancel');
    plain(() => {});
    runScope('fine', () => {});
    runScope('failed', () => JSON.parse('{')).catch(() => {});
    runScope('nightly', (scope) => scope.spawn('render', () => hold()), { timeoutMs: 10 });
  });
  await host.workOnceReleased(1, { route: 'nightly', kind: 'spawn' });
  expect(await host.metric(REQUESTS, { protocol: 'scope', outcome: 'completed' })).toBe(2);
  expect(await host.metric(REQUESTS, { route: 'nightly', outcome: 'cancelled' })).toBe(1);
  expect(await host.findings()).toMatchObject([
    { target: 'render', count: 1, cause: 'ignored-signal', site: host.siteOf("scope.spawn('render'") },
  ]);
});

test("instrumentScope gives a team's own class the same metrics, and changes nothing that it does", async () => {
  const host = await serve(({ require, plain, hold, say }) => {
    class TeamScope {
      #stop = new AbortController();
      spawn(_name, fn) {
        return fn(this.#stop.signal);
      }
      cancel(reason) {
        this.#stop.abort(reason);
        return 'theirs';
      }
    }
    const { instrumentScope } = require('postcancel');
    instrumentScope(instrumentScope(TeamScope));
    plain(async (_, res) => {
      const scope = new TeamScope();
      res.on('close', () => say(scope.cancel('gone')));
      say(scope.spawn('sync', () => 7));
      await Promise.allSettled([
        scope.spawn('obeys', (signal) => hold({ signal })),
        scope.spawn('ignores', () => hold()),
      ]);
      res.end();
    });
    const job = new TeamScope();
    job.spawn('outside', (signal) => new Promise((resolve) => signal.addEventListener('abort', resolve)));
    job.cancel();
  });
  await host.work();
  await host.leave('/chat', { signs: 2 });
  await host.reaches('orphaned_tasks', {}, 1);
  host.upstream.release();
  await host.work(2);
  expect(host.said).toEqual([7, 'theirs']);
  expect(await host.findings()).toMatchObject([{ route: '/chat', kind: 'spawn', target: 'ignores', count: 1 }]);
  expect(await host.metric(LATENCIES, { route: '/chat', kind: 'spawn', outcome: 'aborted' })).toBe(1);
  expect(await host.metric(REQUESTS, { route: 'TeamScope', outcome: 'cancelled' })).toBe(1);
});

describe.for([
  ['with the preload', PRELOAD],
  ['without it', []],
])('%s', ([, args]) => {
  const options = { args, waitForAgent: args.length > 0 };
  const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{}' };

  test('the Fastify plugin gives request.scope, and logs a cancel as a 499 and a failure as a 500', async () => {
    const host = await serve(({ require, hold }) => {
      const app = require('fastify')({ logger: true }).register(require('postcancel/fastify').fastifyScope);
      app.post('/chat/:id', (request) => request.scope.spawn('llm', (signal) => hold({ signal })));
      app.post('/same', async (request) => [
        request.scope === require('postcancel').currentScope(),
        request.scope.signal.aborted,
      ]);
      app.post('/bug', (request) => request.scope.spawn('bug', () => null.field));
      app.get('/inject', async () => (await app.inject({ method: 'POST', url: '/same' })).body);
      app.listen({ port: process.env.PORT, host: '127.0.0.1' });
    }, options);
    expect([await host.get('/same', post), await host.get('/inject')]).toEqual(['[true,false]', '[true,false]']);
    await host.get('/bug', post);
    await host.leave('/chat/1', { body: '{}' });
    const errors = () =>
      host.output.stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
        .filter(({ err }) => err);
    await expect.poll(errors).toMatchObject([
      { level: 50, res: { statusCode: 500 } },
      { level: 30, res: { statusCode: 499 } },
    ]);
  });

  test.for(['express', 'express4'])('the middleware gives %s req.scope, and ends a cancel with a 499', async (data) => {
    const host = await serve(
      ({ require, listen, hold, say }, name) => {
        const express = require(name);
        const { expressScope, expressCancelHandler } = require('postcancel/express');
        const { register } = require('prom-client');
        require('postcancel/prometheus').registerMetrics(register);
        const app = express().use(expressScope(), express.json());
        app.post('/chat/:id', (req, res, next) =>
          req.scope.spawn('llm', (signal) => hold({ signal })).catch((error) => say(next(error) ?? res.statusCode)),
        );
        app.post('/same', (req, res) =>
          res.json([req.scope === require('postcancel').currentScope(), req.scope.signal.aborted]),
        );
        app.post('/bug', () => null.field);
        app.get('/metrics', (_, res) => register.metrics().then((text) => res.end(text)));
        listen(app.use(expressCancelHandler(), (error, _, res, __) => res.status(500).end(say(error.name))));
      },
      { ...options, data },
    );
    expect(await host.get('/same', post)).toBe('[true,false]');
    await host.get('/bug', post);
    await host.leave('/chat/1', { body: '{}' });
    await expect.poll(() => host.said).toEqual(['TypeError', 499]);
    const samples = parseMetrics(await host.get('/metrics'));
    expect([
      sumOf(samples, REQUESTS, { route: '/chat/:id', outcome: 'disconnected' }),
      sumOf(samples, ORPHANS),
    ]).toEqual([1, 0]);
  });
});
