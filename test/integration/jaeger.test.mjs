// With DRAW_JAEGER=1, this also writes the picture in the docs.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launchChromium } from '../support/browser.mjs';
import { serve } from '../support/host.mjs';
import { provider } from '../support/llm-clients.mjs';
import { ROOT } from '../support/paths.mjs';
import { accepts, foundOrSkip, freePort, start, until, which } from '../support/processes.mjs';

const LISTENERS = [
  'admin.http.host-port',
  'collector.grpc-server.host-port',
  'collector.http-server.host-port',
  'http-server.host-port',
  'query.grpc-server.host-port',
  ...['jaeger-binary', 'jaeger-compact', 'zipkin-compact'].map((name) => `processor.${name}.server-host-port`),
  'collector.zipkin.host-port',
  'query.http-server.host-port',
];

async function startJaeger(context) {
  const advice = 'This test needs Jaeger: micromamba create -p test/.conda -c conda-forge jaeger=1.31';
  const program = foundOrSkip(context, which('jaeger-all-in-one'), advice);
  const ports = [];
  for (const _ of LISTENERS) ports.push(await freePort());
  const flags = LISTENERS.map((name, index) => `--${name}=127.0.0.1:${ports[index]}`);
  start(program, [...flags, `--reporter.grpc.host-port=127.0.0.1:${ports[1]}`], { env: { JAEGER_DISABLED: 'true' } });
  for (const port of ports.slice(-2)) await until(() => accepts(port));
  return ports.slice(-2).map((port) => `http://127.0.0.1:${port}`);
}

function service({ require, listen, upstream, sleep }) {
  const body = JSON.stringify({ model: 'gpt-4.1', stream: true, messages: [] });
  const post = async (path) => (await fetch(upstream + path, { method: 'POST', body })).text();
  listen(
    require('express')().post('/chat', async (_, res) => {
      await sleep(300);
      const answer = await post('/v1/chat/completions');
      await require('util').promisify(require('child_process').execFile)('sleep', ['0.08']);
      res.send(answer);
    }),
  );
}

test('a real Jaeger takes the spans over Zipkin, and has no warning about them', async (context) => {
  const [zipkin, query] = await startJaeger(context);
  const env = {
    OTEL_SERVICE_NAME: 'chat',
    OTEL_TRACES_EXPORTER: 'zipkin',
    OTEL_EXPORTER_ZIPKIN_ENDPOINT: `${zipkin}/api/v2/spans`,
    OTEL_BSP_SCHEDULE_DELAY: 50,
  };
  const host = await serve(service, { env, upstream: await provider('chat') });
  await host.leave('/chat', { body: '{}' });
  await host.workOnceReleased();
  const traces = async () => (await (await fetch(`${query}/api/traces?service=chat`)).json()).data ?? [];
  await expect.poll(async () => (await traces())[0]?.spans.length).toBe(4);
  const [{ traceID, spans }] = await traces();
  expect(
    spans.map(({ operationName, warnings }) => [operationName.split(' ', 2).join(' '), warnings]).toSorted(),
  ).toEqual(['POST /chat', 'orphan llm', 'orphan process', 'post-cancel'].map((name) => [name, null]));
  if (!process.env.DRAW_JAEGER) return;
  const page = await (await launchChromium(context)).newPage({ viewport: { width: 1280, height: 380 } });
  await page.goto(`${query}/trace/${traceID}`);
  await page.getByText('orphan llm').first().waitFor();
  await page.screenshot({ path: join(ROOT, 'docs/jaeger.png') });
});
