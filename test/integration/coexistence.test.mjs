import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ORPHANS, PRELOAD, REQUESTS, serve, writeProgram } from '../support/host.mjs';
import { LIBRARIES } from '../support/paths.mjs';
import { otelEnv, spansAt, startUpstream } from '../support/upstream.mjs';

/** How each is set up, with its calls home switched off, and what shows that it still does its own job. */
const OTHERS = {
  OpenTelemetry: {
    setUp: "require('@opentelemetry/auto-instrumentations-node/register')",
    env: otelEnv,
    reportsTo: /^\/v1\/traces/,
  },
  'dd-trace': {
    setUp: "require('dd-trace').init({ flushInterval: 20 })",
    env: (sink) => ({
      DD_TRACE_AGENT_URL: sink.url,
      DD_INSTRUMENTATION_TELEMETRY_ENABLED: false,
      DD_REMOTE_CONFIGURATION_ENABLED: false,
      DD_CRASHTRACKING_ENABLED: false,
      DD_TRACE_STARTUP_LOGS: false,
    }),
    reportsTo: /^\/v0\.\d\/traces/,
  },
  Sentry: {
    setUp: "require('@sentry/node').init({ dsn: process.env.DSN, tracesSampleRate: 1 })",
    env: (sink) => ({ DSN: `http://public@127.0.0.1:${sink.port}/1` }),
    reportsTo: /^\/api\/1\/envelope/,
  },
  nock: {
    setUp: "require('nock')('http://127.0.0.1:9999').persist().get('/mocked').reply(200, 'mocked')",
    mocks: true,
  },
  msw: {
    setUp: `const { http, HttpResponse } = require('msw');
      require('msw/node').setupServer(http.get('http://127.0.0.1:9999/mocked', () => HttpResponse.text('mocked'))).listen({ onUnhandledRequest: 'bypass' })`,
    mocks: true,
  },
};

const inOrder = (order, other) =>
  order === 'before' ? ['--require', other, ...PRELOAD] : [...PRELOAD, '--require', other];

function service({ require, listen, hold, upstream }) {
  const viaHttp = (url) =>
    new Promise((resolve) => require('http').get(url, (res) => res.toArray().then((body) => resolve(body.join('')))));
  const app = require('express')();
  app.get('/ok', (_, res) => res.send('ok'));
  app.get('/mocked', async (_, res) =>
    res.send(
      [
        await (await fetch('http://127.0.0.1:9999/mocked')).text(),
        await viaHttp('http://127.0.0.1:9999/mocked'),
      ].join(),
    ),
  );
  app.get('/chat/:id', async (_, res) => res.send(await Promise.all([hold(), viaHttp(`${upstream}/hold`)])));
  listen(app);
}

describe.for(['before', 'after'])('loaded %s the agent', (order) => {
  test.for(Object.keys(OTHERS))('%s does its job, and the figures stay true', async (name) => {
    const { setUp, env, reportsTo, mocks } = OTHERS[name];
    const sink = await startUpstream();
    const host = await serve(service, { args: inOrder(order, writeProgram(setUp)), env: env?.(sink) });
    expect(await host.get(mocks ? '/mocked' : '/ok')).toBe(mocks ? 'mocked,mocked' : 'ok');
    const left = await host.leave('/chat/abc', { signs: 2 });
    await host.expectTimedOrphans(left, 2, { route: '/chat/:id' });
    if (reportsTo) await host.until(() => sink.calls.some(({ path }) => reportsTo.test(path)));
    expect(await host.findings()).toSatisfy((all) => all.every(({ kind }) => kind === 'http'));
    expect([
      await host.metric(ORPHANS),
      await host.metric(REQUESTS),
      await host.metric('post_cancel_agent_errors_total'),
    ]).toEqual([2, 2, 0]);
  });

  test("fake timers control the host's timers, and not the agent's", async () => {
    const faked = [
      'setTimeout',
      'clearTimeout',
      'setInterval',
      'clearInterval',
      'setImmediate',
      'Date',
      'performance',
      'hrtime',
    ];
    const setUp = `globalThis.clock = require('@sinonjs/fake-timers').install({ toFake: ${JSON.stringify(faked)} })`;
    const host = await serve(
      ({ require, plain, upstream }) =>
        plain((req, res) => {
          const { clock } = globalThis;
          if (req.url === '/leaky')
            return require('http').get(`${upstream}/hold`, (reply) => reply.resume().on('end', () => res.end()));
          const before = clock.countTimers();
          setTimeout(() => res.end(`fired, with ${before} other fake timers`), 3_600_000);
          return clock.tick(3_600_000);
        }),
      { args: inOrder(order, writeProgram(setUp)) },
    );
    const left = await host.leave('/leaky');
    await host.expectTimedOrphans(left);
    // Node itself may set one for each of the two HTTP servers.
    expect(await host.get()).toMatch(/^fired, with [0-2] other/);
  });
});

test("beside Sentry 10 that reports only errors, spans go to the named collector, and calls in Sentry's spans are seen", async () => {
  const sink = await startUpstream();
  const host = await serve(
    ({ require, plain, hold }, { old, dsn }) => {
      const sentry = require('module').createRequire(old)('@sentry/node');
      sentry.init({ dsn });
      plain(async (_, res) => res.end(await sentry.startSpan({ name: 'ask' }, () => hold())));
    },
    { data: { old: join(LIBRARIES, 'old/'), dsn: `http://public@127.0.0.1:${sink.port}/1` }, env: otelEnv(sink) },
  );
  await host.leave();
  await host.workOnceReleased();
  await expect.poll(() => spansAt(sink).map(({ name }) => name)).toContain('post-cancel');
});

test("a host's tracer that records none of the spans gets a warning", async () => {
  const host = await serve(
    ({ require, plain, ready }) => {
      new (require('@opentelemetry/sdk-node').NodeSDK)().start();
      plain((_, res) => res.on('close', () => res.end(), ready()));
    },
    { env: { ...otelEnv(await startUpstream()), OTEL_TRACES_SAMPLER: 'always_off' } },
  );
  for (let round = 0; round < 20; round++) await host.leave();
  await expect.poll(() => host.logs).toMatchObject([{ msg: expect.stringContaining('has recorded none') }]);
});
