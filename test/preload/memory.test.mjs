// What would be collected without the agent is collected with it, while its request is still on record.
import http from 'node:http';
import { describe, expect, test } from 'vitest';
import { ORPHANS, PRELOAD, serve } from '../support/host.mjs';
import { HELD } from '../support/twins.mjs';
import { otelEnv, startUpstream } from '../support/upstream.mjs';

const COLLECTING = [...PRELOAD, '--expose-gc'];

/** `track` notes an object. The service says how many of them are alive after each collection. */
const TRACKING = `const { once, EventEmitter } = require('events'), tracked = [], upstream = process.env.UPSTREAM;
  const track = (value) => (tracked.push(new WeakRef(value)), value), ready = () => console.log('ready');
  const never = () => new Promise(() => {});
  const listen = (server) => server.listen(Number(process.env.PORT), '127.0.0.1');
  process.on('SIGUSR2', () => { gc(); console.log('said', JSON.stringify([tracked.length, tracked.filter((ref) => ref.deref()).length])); });`;

async function expectFreed(host) {
  async function alive() {
    const asked = host.said.length;
    host.child.kill('SIGUSR2');
    await host.until(() => host.said.length > asked);
    const [tracked, left] = host.said.at(-1);
    return tracked > 0 ? left : 'nothing was tracked';
  }
  await expect.poll(alive, { interval: 100 }).toBe(0);
  expect(await host.metric('post_cancel_agent_errors_total'), host.output.stderr).toBe(0);
}

/** Each calls `handle` with Node's request and response, and awaits it. */
const FRAMEWORKS = {
  'node:http': "listen(require('http').createServer(handle))",
  'Express 5': "listen(require('express')().use(async (req, res, next) => void (await next())).get('/:name', handle))",
  'Express 4': "listen(require('express4')().get('/:name', handle))",
  Fastify: `require('fastify')().addHook('preHandler', async () => {})
    .get('/:name', (request, reply) => handle(track(request).raw, reply.raw)).listen({ port: process.env.PORT, host: '127.0.0.1' })`,
  Koa: "listen(new (require('koa'))().use(async (ctx, next) => next()).use((ctx) => handle(track(ctx).req, ctx.res)))",
  Hono: `listen(require('@hono/node-server').createAdaptorServer(
    new (require('hono').Hono)().get('/:name', (c) => handle(track(c).env.incoming, c.env.outgoing))))`,
  hapi: `const server = require('@hapi/hapi').server({ port: process.env.PORT, host: '127.0.0.1' });
    server.route({ method: 'GET', path: '/{name}', handler: (request) => handle(track(request).raw.req, request.raw.res) });
    server.start()`,
};

/** Waits that a disconnect leaves with no end. Each has `rows`, which it would use afterwards. */
const WAITS = {
  promise: 'await never()',
  drain: "for (;;) if (!res.write(Buffer.alloc(1 << 20))) await once(res, 'drain')",
  finish: "await new Promise((resolve) => res.on('finish', resolve))",
  emitter: "await once(new EventEmitter(), 'done')",
  'web-stream': 'await new ReadableStream().getReader().read()',
  'piped-file': "await once(require('fs').createReadStream('/dev/zero').on('end', () => rows).pipe(res), 'finish')",
  compression:
    "await once(require('zlib').createGzip({ level: 0 }).on('end', () => rows).end(Buffer.alloc(1 << 24)).pipe(res), 'finish')",
  'after-a-timer': 'await new Promise((resolve) => setTimeout(() => resolve(rows), 30)); await never()',
  'after-a-call': "await fetch(upstream + '/slow?ms=30').then((reply) => reply.text()).then(() => rows); await never()",
  'after-a-child':
    "await once(require('child_process').spawn('sh', ['-c', 'sleep 60 >&- & echo'], { stdio: 'ignore' }).on('exit', () => rows), 'exit'); await never()",
};

const service = (framework, waits = WAITS, setup = '') => `${TRACKING} ${setup}
  const waits = { ${Object.entries(waits).map(([name, code]) => `async '/${name}'(req, res, rows) { ${code}; return rows; }`)} };
  async function handle(req, res) {
    const rows = (req.rows = track([req.url]));
    const waiting = waits[req.url](track(req), track(res), rows);
    setImmediate(ready);
    await waiting;
  }
  ${framework};`;

/** It reads nothing, so that the response fills up. */
async function leaveAll(host, names) {
  for (const name of names) {
    const send = () => http.get(`${host.url}/${name}`, { agent: false }, (res) => res.on('error', () => {}));
    const before = host.output.stdout.split('ready').length;
    const request = send().on('error', () => {});
    await host.until(() => host.output.stdout.split('ready').length > before);
    request.destroy();
  }
  await host.reaches('post_cancel_requests_total', { outcome: 'disconnected' }, names.length);
}

// The quiet period is long, so that every record is still open.
const LINGERING = { POSTCANCEL_QUIET_MS: 60_000 };

describe('the data of a handler that waits for ever is freed', () => {
  test.for(Object.entries(FRAMEWORKS))('in %s', async ([, framework]) => {
    const host = await serve(service(framework), { args: COLLECTING, env: LINGERING });
    await leaveAll(host, Object.keys(WAITS));
    await expectFreed(host);
  });

  test('in stop mode, also when another request waited for its promise', async () => {
    const waits = {
      ...WAITS,
      first: 'await (flight = never())',
      second: 'const shared = flight; flight = undefined; await shared',
    };
    const env = { ...LINGERING, POSTCANCEL_STOP: '*' };
    const host = await serve(service(FRAMEWORKS['Express 5'], waits, 'let flight;'), { args: COLLECTING, env });
    await leaveAll(host, Object.keys(waits));
    await expectFreed(host);
  });

  test("with a scope, whose signal has the handler's listeners", async () => {
    const listens = "const { signal } = currentScope(); signal.addEventListener('abort', () => rows)";
    const waits = {
      before: `${listens}; await never()`,
      after: `await once(res, 'close'); ${listens}; await never()`,
      spawn: "await currentScope().spawn('stuck', () => never().then(() => rows))",
      manual: "await once(res, 'close'); (() => rows && currentScope().child('step').cancel())(); await never()",
    };
    const setup = "const { currentScope } = require('postcancel');";
    const host = await serve(service(FRAMEWORKS.Fastify, waits, setup), { args: COLLECTING, env: LINGERING });
    await leaveAll(host, Object.keys(waits));
    await expectFreed(host);
  });

  test("beside a tracer of the host's whose span holds the request", async () => {
    const upstream = await startUpstream();
    const setup = `process.stdout; const { NodeSDK } = require('@opentelemetry/sdk-node'), { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
      const spanProcessors = [new (require('@opentelemetry/sdk-node').tracing.NoopSpanProcessor)()];
      new NodeSDK({ spanProcessors, instrumentations: [new HttpInstrumentation({ requestHook: (span, req) => (span.request = req) })] }).start();`;
    const waits = { promise: WAITS.promise, drain: WAITS.drain };
    const env = { ...LINGERING, ...otelEnv(upstream) };
    const host = await serve(service(FRAMEWORKS['node:http'], waits, setup), { args: COLLECTING, env, upstream });
    await leaveAll(host, Object.keys(waits));
    await expectFreed(host);
  });
});

test('a request that stays open does not hold what its timers, stacks, middleware and writes are done with', async () => {
  const host = await serve(
    `${TRACKING}
    const load = () => track(Buffer.alloc(100));
    const withRows = (rows, start) => (() => start(() => rows))();
    listen(require('express')().use(async (req, res, next) => (next(), load())).get('/', (req, res) => {
      withRows(load(), (use) => setTimeout(use, 1));
      withRows(load(), (use) => void (use(), fetch(upstream + '/hold')));
      res.write(load());
    }));`,
    { args: COLLECTING },
  );
  await host.started(() => http.get(host.url, { agent: false }, (res) => res.resume()).on('error', () => {}));
  await expectFreed(host);
});

describe('a handler that is collected before it returns', () => {
  const program = `${TRACKING}
    listen(require('http').createServer(async (req, res) => {
      await once(track(res), 'close', ready());
      if (req.url === '/returns') return setImmediate(gc, await new Promise(setImmediate));
      await new Promise((resolve) => res.on('finish', resolve)); // LEAK
    }));`;

  test('is held, with its line, and one that was collected after it returned is not', async () => {
    const host = await serve(program, { args: COLLECTING });
    for (const path of ['/returns', '/stuck']) await host.leave(path);
    await expectFreed(host);
    await host.reaches(HELD, { route: '/stuck', kind: 'handler' }, 1);
    expect((await host.work(2)) / 2).toBeLessThan(300);
    expect(await host.findings()).toMatchObject([{ route: '/stuck', held: true, cause: 'stuck', site: host.siteOf() }]);
    expect(await host.metric(ORPHANS)).toBe(0);
  });

  test('gets its line from a later request, if the first was not followed, and leaves the gauge at the watch limit', async () => {
    const env = { POSTCANCEL_WATCH_MS: 4000 };
    const host = await serve(program, { args: COLLECTING, env });
    for (let request = 0; request < 5; request++) await host.leave('/returns');
    for (const records of [6, 7]) {
      await host.leave('/stuck');
      await expectFreed(host);
      await host.work(records);
    }
    expect(await host.findings()).toMatchObject([{ site: host.siteOf(), count: 2, estimatedCount: 1 }]);
    await host.reaches(HELD, {}, 0);
  });
});
