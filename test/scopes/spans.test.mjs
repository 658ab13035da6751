import { promisify } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { expectWithin, ORPHANS, PRELOAD, runNode, serve, writeProgram } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { freePort } from '../support/processes.mjs';
import { otelEnv, spansAt, startUpstream } from '../support/upstream.mjs';

const TRACE_ID = '0af7651916cd43dd8448eb211c80319c';
const CALLER = 'b7ad6b7169203331';
const traced = { headers: { traceparent: `00-${TRACE_ID}-${CALLER}-01` } };

function service({ require, plain, hold, upstream }) {
  const { currentScope, runScope } = require('postcancel');
  plain(async (req, res) => {
    if (req.url === '/leaky') await hold();
    if (req.url === '/scoped') {
      await runScope('step', async (step) => {
        await step.spawn('bug', () => JSON.parse('{"secret')).catch(() => {});
        await step.spawn('lookup', () => fetch(`${upstream}/now`).then((reply) => reply.text()));
      });
      await currentScope()
        .spawn('search', (signal) => hold({ signal }))
        .catch(() => {});
    }
    res.end();
  });
}

async function start(options = {}, program = service) {
  const collector = await startUpstream();
  const host = await serve(program, { ...options, env: { ...otelEnv(collector), ...options.env } });
  const span = (name) => host.until(() => spansAt(collector).find((one) => one.name === name));
  return { host, collector, span };
}

describe('with no SDK in the host', () => {
  test("a cancelled request gets a post-cancel span in its caller's trace, with a child for each orphan", async () => {
    const { host, collector, span } = await start();
    await host.get('/healthy');
    const left = await host.leave('/leaky', traced);
    const { cancel, work } = await host.expectTimedOrphans(left);
    const [request, after, orphan] = await Promise.all(
      ['GET /leaky', 'post-cancel', `orphan http 127.0.0.1:${host.upstream.port}`].map((name) => span(name)),
    );
    expect(spansAt(collector).map(({ traceId, status }) => [traceId, status.code])).toEqual(
      Array(3).fill([TRACE_ID, 0]),
    );
    expect([request, after, orphan].map(({ parentSpanId }) => parentSpanId)).toEqual([
      CALLER,
      request.spanId,
      after.spanId,
    ]);
    // Each process reads the wall clock in whole milliseconds.
    expectWithin(after.startMs - Date.now() + performance.now(), [cancel[0] - 5, cancel[1] + 5]);
    expectWithin(after.endMs - after.startMs, work);
    expect([orphan.startMs, request.endMs]).toEqual([after.startMs, after.endMs]);
    expect(orphan.attributes['postcancel.before_cancel_ms']).toBeGreaterThan(0);
    expect(after.attributes).toMatchObject({
      'postcancel.reason': 'client-gone',
      'postcancel.route': '/leaky',
      'postcancel.orphans': 1,
    });
    expect(orphan.attributes).toMatchObject({
      'postcancel.outcome': 'finished',
      'server.port': host.upstream.port,
      'code.file.path': expect.stringContaining('prelude.cjs'),
    });
    expect([host.logs[0].trace_id, (await host.findings())[0].traceId]).toEqual([TRACE_ID, TRACE_ID]);
    expect(await host.metric(ORPHANS)).toBe(1);
  });

  test('scopes and spawns are nested spans, a cancel is no error, and a failure is', async () => {
    const { host, collector, span } = await start();
    await host.leave('/scoped', { signs: 2 });
    await host.expectNoWaste();
    const [request, step, bug, lookup, search] = await Promise.all(
      ['GET /scoped', 'scope step', 'spawn bug', 'spawn lookup', 'spawn search'].map((name) => span(name)),
    );
    expect([step, bug, lookup, search].map(({ parentSpanId }) => parentSpanId)).toEqual([
      request.spanId,
      step.spanId,
      step.spanId,
      request.spanId,
    ]);
    expect(search).toMatchObject({
      status: { code: 0 },
      attributes: { 'postcancel.outcome': 'aborted', 'postcancel.reason': 'client-gone' },
    });
    expect(bug).toMatchObject({ status: { code: 2 }, attributes: { 'error.type': 'SyntaxError' } });
    expect(collector.calls.map(({ body }) => body).join()).not.toContain('secret');
  });

  test('no global is taken, so an SDK that the host starts later works, and is joined', async () => {
    const { host, span } = await start({}, ({ require, plain, say }) =>
      plain(async (_, res) => {
        const { runScope } = require('postcancel');
        await runScope('before', () => {});
        say(
          Object.getOwnPropertySymbols(globalThis)
            .map(String)
            .filter((name) => name.includes('opentelemetry')),
        );
        new (require('@opentelemetry/sdk-node').NodeSDK)().start();
        await runScope('after', () => require('@opentelemetry/api').trace.getTracer('host').startSpan('theirs').end());
        res.end();
      }),
    );
    await host.get();
    await span('scope before');
    expect((await span('theirs')).parentSpanId).toBe((await span('scope after')).spanId);
    expect(host.said).toEqual([[]]);
  });

  test('with no exporter named, nothing of OpenTelemetry is loaded', async () => {
    const host = await serve(({ require, plain, hold }) =>
      plain(async (req, res) => {
        if (req.url === '/leaky')
          await require('postcancel')
            .currentScope()
            .spawn('task', () => hold());
        res.end(JSON.stringify(Object.keys(require.cache).filter((file) => file.includes('@opentelemetry'))));
      }),
    );
    await host.leave('/leaky');
    await host.workOnceReleased();
    expect(await host.get()).toBe('[]');
  });

  const script = ({ require }) => {
    process.on('beforeExit', () => console.log('beforeExit'));
    require('postcancel').runScope('script', (scope) => scope.spawn('task', () => {}));
  };

  test('pending spans are flushed on a natural exit, in protobuf by default, and the host sees one beforeExit', async () => {
    const collector = await startUpstream();
    const env = {
      OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
      OTEL_BSP_SCHEDULE_DELAY: 600_000,
      OTEL_EXPORTER_OTLP_COMPRESSION: 'gzip',
    };
    expect(await runNode([...PRELOAD, writeProgram(script)], { env }).done).toMatchObject({
      code: 0,
      stdout: 'beforeExit\n',
      stderr: '',
    });
    expect(collector.calls).toMatchObject([
      { path: '/v1/traces', headers: { 'content-type': 'application/x-protobuf' } },
    ]);
    expect(gunzipSync(collector.calls[0].body).toString()).toMatch(/spawn task.*scope script/s);
  });

  test('spans also go to the console, to Zipkin and over gRPC, through the sampler that is named', async () => {
    const zipkin = await startUpstream();
    const grpc = library('@grpc/grpc-js');
    const received = [];
    const server = new grpc.Server();
    const asIs = (bytes) => bytes;
    const onExport = ({ request }, answer) => answer(null, Buffer.alloc(0, received.push(String(request))));
    server.register('/opentelemetry.proto.collector.trace.v1.TraceService/Export', onExport, asIs, asIs, 'unary');
    const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', grpc.ServerCredentials.createInsecure());
    onTestFinished(() => server.forceShutdown());
    const env = {
      OTEL_TRACES_EXPORTER: 'console,zipkin,otlp',
      OTEL_EXPORTER_ZIPKIN_ENDPOINT: `${zipkin.url}/spans`,
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${port}`,
      OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc',
    };
    const run = (more) => runNode([...PRELOAD, writeProgram(script)], { env: { ...env, ...more } }).done;
    const { stdout } = await run();
    for (const sent of [stdout, zipkin.calls[0].body, received[0]]) expect(String(sent)).toContain('spawn task');
    expect((await run({ OTEL_TRACES_SAMPLER: 'always_off' })).stdout).toBe('beforeExit\n');
  });

  test('a collector that never answers does not keep the process from ending', async () => {
    const collector = await startUpstream({ '/v1/traces': () => {} });
    const env = { ...otelEnv(collector), OTEL_EXPORTER_OTLP_TIMEOUT: 600_000, OTEL_BSP_EXPORT_TIMEOUT: 600_000 };
    expect(await runNode([...PRELOAD, writeProgram(script)], { env }).done).toMatchObject({
      code: 0,
      stdout: 'beforeExit\n',
    });
  });

  test.for(['down', 'slow'])(
    'a collector that is %s costs a bounded queue, and the lost spans are counted',
    async (how) => {
      const endpoint =
        how === 'down' ? `http://127.0.0.1:${await freePort()}` : (await startUpstream({ '/v1/traces': () => {} })).url;
      const env = {
        OTEL_EXPORTER_OTLP_ENDPOINT: endpoint,
        OTEL_BSP_MAX_QUEUE_SIZE: 20,
        OTEL_BSP_MAX_EXPORT_BATCH_SIZE: 10,
        OTEL_EXPORTER_OTLP_TIMEOUT: how === 'down' ? 100 : 600_000,
      };
      const { host } = await start({ env }, ({ require, plain }) =>
        plain(async (_, res) => {
          for (let task = 0; task < 99; task++)
            await require('postcancel')
              .currentScope()
              .spawn('task', () => {});
          res.end('served');
        }),
      );
      expect(await host.get()).toBe('served');
      await expect
        .poll(() => host.metric('post_cancel_dropped_total', { source: 'spans' }))
        .toBeGreaterThanOrEqual(how === 'down' ? 100 : 70);
    },
  );
});

describe('beside the real auto-instrumentation', () => {
  const AUTO = ['--require', '@opentelemetry/auto-instrumentations-node/register'];

  test.for([
    ['before', [...AUTO, ...PRELOAD]],
    ['after', [...PRELOAD, ...AUTO]],
  ])('loaded %s the agent, our spans sit under its server span', async ([, args]) => {
    // A batch of one makes the host's exporter send from inside the request.
    const { host, collector, span } = await start({
      args,
      env: {
        OTEL_BSP_MAX_EXPORT_BATCH_SIZE: 1,
        OTEL_NODE_DISABLED_INSTRUMENTATIONS: 'fs,net,dns',
      },
    });
    await host.leave('/scoped', { signs: 2, ...traced });
    await host.expectNoWaste();
    const [after, step, lookup] = await Promise.all(
      ['post-cancel', 'scope step', 'spawn lookup'].map((name) => span(name)),
    );
    const theirs = (kind, parent) =>
      host.until(() =>
        spansAt(collector).find(
          (one) => one.library !== 'postcancel' && one.kind === kind && one.parentSpanId === parent,
        ),
      );
    const server = await theirs(2, CALLER);
    expect([after, step].map(({ traceId, parentSpanId }) => [traceId, parentSpanId])).toEqual(
      Array(2).fill([TRACE_ID, server.spanId]),
    );
    expect((await theirs(3, lookup.spanId)).library).toContain('undici');
    expect(spansAt(collector).filter(({ kind }) => kind === 2)).toHaveLength(1);
  });
});

test('metrics can be pushed over OTLP, with no port open', async () => {
  const collector = await startUpstream();
  const env = {
    ...otelEnv(collector),
    OTEL_TRACES_EXPORTER: 'none',
    OTEL_METRICS_EXPORTER: 'otlp',
    OTEL_METRIC_EXPORT_INTERVAL: 100,
    POSTCANCEL_PORT: 'off',
  };
  const host = await serve(service, { env, waitForAgent: false });
  const pushed = (name) =>
    collector.calls.length > 0 &&
    JSON.parse(collector.calls.at(-1).body).resourceMetrics[0].scopeMetrics[0].metrics.find(
      (metric) => metric.name === name,
    );
  await host.leave('/leaky');
  await expect.poll(() => pushed('orphaned_tasks')?.gauge?.dataPoints[0].asDouble).toBe(1);
  host.upstream.release();
  const [work] = (await host.until(() => pushed('post_cancel_work_ms'))).histogram.dataPoints;
  expect([work.count, work.bucketCounts.length - work.explicitBounds.length, work.sum > 50]).toEqual([1, 1, true]);
  expect(pushed(ORPHANS).sum).toMatchObject({
    isMonotonic: true,
    aggregationTemporality: 2,
    dataPoints: [{ asDouble: 1 }],
  });
  expect(collector.calls.every(({ path }) => path === '/v1/metrics')).toBe(true);
});

test('a large push comes in parts that add up, and the last one is sent at a natural exit', async () => {
  const collector = await startUpstream();
  const env = { ...otelEnv(collector), OTEL_TRACES_EXPORTER: 'none', OTEL_METRICS_EXPORTER: 'otlp' };
  const host = await serve(
    ({ require, listen }) => {
      const app = require('express')();
      for (let route = 0; route < 200; route++) app.all(`/route${route}`, (_, res) => res.end());
      const server = listen(app.get('/quit', (_, res) => server.close(void res.set('connection', 'close').end())));
    },
    { env },
  );
  for (const method of ['GET', 'PUT'])
    for (let route = 0; route < 200; route++) await host.get(`/route${route}`, { method });
  await host.get('/quit');
  expect((await host.done).code).toBe(0);
  const counted = collector.calls
    .flatMap(({ body }) => JSON.parse(body).resourceMetrics[0].scopeMetrics[0].metrics)
    .flatMap(({ name, sum }) => (name === 'post_cancel_requests_total' ? sum.dataPoints : []));
  expect(counted.map(({ asDouble }) => asDouble)).toEqual(Array(401).fill(1));
  // 25, 50, 100 and 200 points, and the rest.
  expect(collector.calls).toHaveLength(5);
});
