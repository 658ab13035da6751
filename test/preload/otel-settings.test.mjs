// An operator's standard settings do the standard thing, or the agent says once that they do not.
import { expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { otelEnv, spansAt, startUpstream } from '../support/upstream.mjs';

const [TRACE, PARENT] = ['80f198ee56343ba864fe8b2a57d3eff7', 'e457b5a2e4d86bd1'];
const HEADERS = {
  w3c: { traceparent: `00-${TRACE}-${PARENT}-01` },
  b3: { b3: `${TRACE}-${PARENT}-1` },
  b3multi: { 'x-b3-traceid': TRACE, 'x-b3-spanid': PARENT, 'x-b3-sampled': '1' },
  jaeger: { 'uber-trace-id': `${TRACE}:${PARENT}:0:1` },
};

const leaky = ({ plain, ready, sleep }) =>
  plain(async (req, res) => {
    if (req.url === '/globals') return res.end(Object.getOwnPropertySymbols(globalThis).map(String).join());
    await new Promise((resolve) => res.on('close', resolve, ready()));
    await sleep(100);
    res.end();
  });

async function start(env, handlers, program = leaky) {
  const collector = await startUpstream(handlers);
  const host = await serve(program, { env: { ...otelEnv(collector), ...env } });
  const bodies = (path) => collector.calls.filter((call) => call.path === path).map(({ body }) => JSON.parse(body));
  const warnings = () => host.logs.filter(({ workMs }) => workMs === undefined);
  return { host, collector, bodies, warnings };
}

test.for([
  [undefined, ['w3c']],
  ['B3', ['b3', 'b3multi']],
  ['jaeger, tracecontext', ['w3c', 'jaeger']],
  ['none', []],
])('OTEL_PROPAGATORS=%s joins the traces of %j', async ([propagators, joined]) => {
  const { host, collector } = await start({ OTEL_PROPAGATORS: propagators });
  for (const [name, headers] of Object.entries(HEADERS)) await host.leave(`/${name}`, { headers });
  const spans = () => spansAt(collector).filter(({ name }) => name === 'post-cancel');
  await host.until(() => spans().length === 4);
  const routes = spans()
    .filter(({ traceId }) => traceId === TRACE)
    .map(({ attributes }) => attributes['postcancel.route'].slice(1));
  expect(routes.toSorted()).toEqual(joined.toSorted());
});

test.for([
  [undefined, ['host.name', 'process.pid', 'team'], ['process.command_args', 'os.type']],
  ['env,os,process', ['os.type', 'process.runtime.name', 'team'], ['host.name']],
  ['none', ['service.name'], ['host.name', 'team']],
])('OTEL_NODE_RESOURCE_DETECTORS=%s gives %j, and not %j', async ([detectors, present, absent]) => {
  const { host, bodies } = await start({
    OTEL_NODE_RESOURCE_DETECTORS: detectors,
    OTEL_RESOURCE_ATTRIBUTES: 'team=search',
  });
  await host.leave();
  const [{ resourceSpans }] = await host.until(() => bodies('/v1/traces').length > 0 && bodies('/v1/traces'));
  const keys = resourceSpans[0].resource.attributes.map(({ key }) => key);
  expect([...present, ...absent].filter((key) => keys.includes(key))).toEqual(present);
});

test.for([
  [{ OTEL_PROPAGATORS: 'xray' }, 'xray'],
  [{ OTEL_NODE_RESOURCE_DETECTORS: 'env,container' }, 'container'],
  [{ OTEL_TRACES_EXPORTER: 'otlp,carrier-pigeon' }, 'carrier-pigeon'],
  [{ OTEL_EXPORTER_OTLP_PROTOCOL: 'thrift' }, 'thrift'],
  [{ OTEL_METRICS_EXPORTER: 'prometheus' }, 'POSTCANCEL_PORT'],
  [{ OTEL_CONFIG_FILE: 'otel.yaml' }, 'OTEL_CONFIG_FILE'],
  [{ OTEL_LOG_LEVEL: 'loud' }, 'loud'],
  [{ OTEL_LOG_LEVEL: 'debug' }, 'OTEL_LOG_LEVEL applies only'],
])('%j is one warning, on standard error, and takes no global', async ([env, words]) => {
  const { host, warnings } = await start(env);
  await host.leave();
  await host.work();
  expect(warnings().filter(({ level }) => level >= 40)).toMatchObject([{ msg: expect.stringContaining(words) }]);
  expect([host.output.stdout, await host.get('/globals')]).toEqual([
    'ready\n',
    expect.not.stringContaining('opentelemetry'),
  ]);
});

test("OTEL_LOG_LEVEL=error hides the SDK's warnings", async () => {
  const { host, warnings } = await start({ OTEL_LOG_LEVEL: 'ERROR', OTEL_PROPAGATORS: 'xray' });
  await host.leave();
  await host.work();
  expect(warnings()).toEqual([]);
});

test("a tracer that the host took before the agent's SDK started stays a no-op, until the host starts its own", async () => {
  const { host } = await start({}, {}, ({ require, plain }) => {
    const fromAgent = require('module').createRequire(require.resolve('postcancel'));
    const tracer = fromAgent('@opentelemetry/api').trace.getTracer('host');
    plain((req, res) => {
      if (req.url === '/own') new (fromAgent('@opentelemetry/sdk-node').NodeSDK)().start();
      res.end(String(tracer.startSpan('theirs').isRecording()));
    });
  });
  expect([await host.get(), await host.get('/own')]).toEqual(['false', 'true']);
});

test.for(['delta', 'lowmemory'])(
  'with the preference %s, pushes add up to the totals, though one is refused',
  async (preference) => {
    let refusals = 0;
    const refuseOne = (call, res) => {
      call.isRefused = String(call.body).includes('post_cancel_work_ms') && refusals++ === 0;
      res.writeHead(call.isRefused ? 400 : 200).end('{}');
    };
    const env = {
      OTEL_METRICS_EXPORTER: 'otlp',
      OTEL_METRIC_EXPORT_INTERVAL: 50,
      OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE: preference,
    };
    const { host, collector } = await start(env, { '/v1/metrics': refuseOne });
    const pushed = (name) =>
      collector.calls
        .filter(({ path, isRefused }) => path === '/v1/metrics' && !isRefused)
        .flatMap(({ body }) => JSON.parse(body).resourceMetrics[0].scopeMetrics[0].metrics)
        .filter((metric) => metric.name === name)
        .map((metric) => metric.sum ?? metric.histogram);
    const sum = (name, field) =>
      pushed(name)
        .flatMap(({ dataPoints }) => dataPoints)
        .reduce((total, point) => total + Number(point[field]), 0);
    for (const count of [1, 2, 3]) {
      await host.leave();
      await expect.poll(() => [sum(ORPHANS, 'asDouble'), sum('post_cancel_work_ms', 'count')]).toEqual([count, count]);
    }
    expect(sum('post_cancel_work_ms', 'sum')).toBeCloseTo(await host.work(3));
    const points = pushed(ORPHANS).map(({ aggregationTemporality, dataPoints }) => ({
      aggregationTemporality,
      ...dataPoints[0],
    }));
    expect(points).toMatchObject([
      { aggregationTemporality: 1 },
      ...points.slice(0, 2).map(({ timeUnixNano }) => ({ aggregationTemporality: 1, startTimeUnixNano: timeUnixNano })),
    ]);
  },
);

test('the console exporter prints the metrics, and nothing is pushed', async () => {
  const { host, bodies } = await start({ OTEL_METRICS_EXPORTER: 'console', OTEL_METRIC_EXPORT_INTERVAL: 200 });
  await host.leave();
  await host.until(() => host.output.stdout.includes("name: 'post_cancel_work_ms'"));
  expect(bodies('/v1/metrics')).toEqual([]);
});

test('spans that a collector rejects in a partial success are dropped, with a warning', async () => {
  const partialSuccess = { rejectedSpans: '2', errorMessage: 'Too old.' };
  const { host, warnings } = await start({}, { traces: (_, res) => res.end(JSON.stringify({ partialSuccess })) });
  await host.leave();
  await host.reaches('post_cancel_dropped_total', { source: 'spans' }, 2);
  expect(warnings()).toMatchObject([{ msg: 'The collector rejected 2 spans: Too old.' }]);
});
