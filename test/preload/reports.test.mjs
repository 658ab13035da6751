import { spawnSync } from 'node:child_process';
import http from 'node:http';
import { dirname, join } from 'node:path';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { ORPHANS, PRELOAD, REQUESTS, serve, serveTwin, writeDependency, writeProgram } from '../support/host.mjs';
import { needs } from '../support/processes.mjs';

const DROPPED = 'post_cancel_dropped_total';

const LEAKS = `import { createServer } from 'node:http';
const hold = process.env.UPSTREAM + '/hold?key=hunter2';
const routes = {
  '/none': () => fetch(hold),
  '/unused': () => fetch(hold, { signal: new AbortController().signal }),
  '/after': (res) => res.on('close', () => fetch(hold)) && console.log('ready'),
  '/interval': () => setInterval(() => {}, 20) && console.log('ready'),
  '/timers': () => { for (let i = 0; i < 300; i++) clearTimeout(setTimeout(() => {}, 1)); },
};
createServer((req, res) => {
  if (!routes[req.url.split('?')[0]](res) && req.url === '/timers') res.end();
}).listen(Number(process.env.PORT), '127.0.0.1');`;

test('each finding has its line and the advice that fits, and nothing holds a query string', async () => {
  const host = await serve(LEAKS, { name: 'app.mjs' });
  for (const route of ['/none', '/unused', '/after', '/interval']) await host.leave(`${route}?token=hunter2`);
  await host.reaches(ORPHANS, {}, 4);
  host.upstream.release();
  await host.work(3);
  const findings = await host.findings();
  const found = (route) => findings.find((finding) => finding.route === route);
  expect(found('/none')).toMatchObject({
    site: `${host.file}:4:18`,
    count: 1,
    advice: expect.stringMatching(/^No signal was passed/),
  });
  expect(found('/unused')).toMatchObject({
    site: `${host.file}:5:20`,
    advice: expect.stringMatching(/passed but never aborted/),
  });
  expect(found('/after')).toMatchObject({
    site: `${host.file}:6:44`,
    advice: expect.stringMatching(/began after the client had disconnected/),
  });
  expect(found('/interval')).toMatchObject({
    site: `${host.file}:7:22`,
    advice: expect.stringMatching(/never cleared/),
  });
  expect(findings.map(({ wastedMs }) => wastedMs)).toEqual(
    findings.map(({ wastedMs }) => wastedMs).toSorted((a, b) => b - a),
  );
  const everything = [
    await host.agent('/metrics'),
    await host.agent('/summary'),
    JSON.stringify(findings),
    host.output.stderr,
  ];
  expect(everything.join()).not.toContain('hunter2');
});

test('a busy service, which takes few stacks, has the site by the third disconnect', async () => {
  const host = await serve(LEAKS, { name: 'app.mjs' });
  for (let disconnects = 1; disconnects <= 3; disconnects++) {
    await host.get('/timers');
    await host.leave('/none');
    await host.reaches(ORPHANS, {}, disconnects);
  }
  expect((await host.findings()).find(({ site }) => site === `${host.file}:4:18`).count).toBeGreaterThanOrEqual(2);
});

test('a long and busy first request that is healthy leaves the budget for the leaks', async () => {
  const host = await serve(({ plain, hold }) =>
    plain(async (req, res) => {
      if (req.url === '/leak') return hold();
      for (let turn = 0; turn < 25; turn++) {
        for (let step = 0; step < 1500; step++) await step;
        await hold({ signal: AbortSignal.timeout(60) }).catch(() => {});
      }
      res.end();
    }),
  );
  await host.get('/busy');
  await host.leave('/leak');
  await host.workOnceReleased();
  expect(await host.metric(DROPPED)).toBe(0);
  await host.until(() => host.logs.some(({ route }) => route === '/leak'));
});

test('a route whose line was found by following it leaves the budget for the leaks', async () => {
  const sdk = writeDependency(`module.exports = (path) =>
    new Promise((resolve) => setImmediate(() => resolve(fetch(process.env.UPSTREAM + path))));`);
  const host = await serve(
    ({ plain, require }, name) =>
      plain(async (req, res) => {
        if (!req.headers['x-busy']) await require(name)('/hold');
        for (let step = 0; step < 3000; step++) await step;
        res.end();
      }),
    { data: sdk },
  );
  await host.leave('/chat');
  await host.workOnceReleased();
  expect(await host.findings()).toMatchObject([{ site: expect.stringContaining(host.file) }]);
  for (let sent = 0; sent < 15; sent++) await host.get('/chat', { headers: { 'x-busy': 'yes' } });
  expect(await host.metric(DROPPED)).toBe(0);
});

test("a call made by a library's middleware has no site, rather than an earlier middleware's", async () => {
  const host = await serve(({ require, listen, upstream }) => {
    const proxy = require('http-proxy')
      .createProxyServer({ target: upstream })
      .on('error', () => {});
    const app = require('express')().use((_, __, next) => next());
    listen(app.use(proxy.web.bind(proxy)));
  });
  await host.leave('/hold');
  await host.reaches(ORPHANS, {}, 1);
  expect(await host.findings()).toMatchObject([{ site: null }]);
});

describe('source maps are honoured', () => {
  const SOURCE = `import express from 'express';
interface Unused { line: 2 }
const app = express();
app.get('/chat/:id', async (_: unknown, res: any) => {
  res.end(await (await fetch(process.env.UPSTREAM + '/hold')).text());
});
app.listen(Number(process.env.PORT), '127.0.0.1');`;

  async function expectSite(host, source) {
    await host.leave('/chat/abc');
    await host.reaches(ORPHANS, { route: '/chat/:id' }, 1);
    expect(await host.findings()).toMatchObject([{ site: `${source}:5:24` }]);
  }

  test.for([
    ['linked', PRELOAD],
    ['inline', PRELOAD],
    ['linked', [...PRELOAD, '--enable-source-maps']],
  ])('in a minified esbuild bundle with a %s map, run with %j', async ([sourcemap, args]) => {
    const source = writeProgram(SOURCE, { name: 'app.ts' });
    const file = join(dirname(source), 'out/bundle.cjs');
    buildSync({ entryPoints: [source], outfile: file, bundle: true, minify: true, platform: 'node', sourcemap });
    await expectSite(await serve(null, { file, args }), source);
  });

  test('under tsx', async () => {
    const host = await serve(SOURCE, { name: 'app.ts', args: [...PRELOAD, '--import', 'tsx'] });
    await expectSite(host, host.file);
  });
});

describe('settings', () => {
  const service = ({ plain, hold, sleep }) =>
    plain(async (req, res) => {
      await hold();
      if (req.url === '/audit/trail') await sleep(100);
      res.end();
    });

  test.for(['/audit/*', '127.0.0.1', '*/hold'])('POSTCANCEL_KEEP=%s makes it kept work', async (pattern) => {
    const host = await serveTwin(service, { env: { POSTCANCEL_KEEP: `/nothing, ${pattern}` } });
    await host.leave(pattern.startsWith('/') ? '/audit/trail' : '/chat');
    await expect.poll(() => host.metric('post_cancel_kept_seconds_total')).toBeGreaterThan(0.05);
    host.upstream.release();
    await host.expectNoWaste();
    expect(await host.findings()).toEqual([]);
  });

  test('POSTCANCEL_IGNORE leaves a route out, and POSTCANCEL_DISABLE a probe, and says so', async () => {
    const host = await serve(service, {
      env: { POSTCANCEL_IGNORE: '/health*', POSTCANCEL_DISABLE: 'Fetch', POSTCANCEL_QUIET_MS: 200 },
    });
    await host.leave('/healthz');
    await host.leave('/chat');
    await host.reaches(REQUESTS, {}, 1);
    host.upstream.release();
    await host.work();
    expect(await host.metric(ORPHANS, { kind: 'http' })).toBe(0);
    expect(await host.routes()).toEqual(['/chat']);
    expect(await host.metric('post_cancel_probes_off', { probe: 'fetch' })).toBe(1);
  });
});

describe('limits are counted', () => {
  test('lingering requests, and log lines', async () => {
    const host = await serve(({ plain, hold }) => plain(async (_, res) => res.end(await hold())), {
      env: { POSTCANCEL_MAX_LINGERING: 40 },
    });
    for (let client = 0; client < 45; client++) await host.leave();
    await host.reaches(REQUESTS, { outcome: 'disconnected' }, 45);
    await host.reaches('orphaned_tasks', {}, 40);
    expect(await host.metric(DROPPED, { source: 'requests' })).toBe(5);
    host.upstream.release();
    await host.work(40);
    const unlogged = await host.metric(DROPPED, { source: 'log' });
    expect(unlogged).toBeGreaterThan(0);
    await expect.poll(() => host.logs.length).toBe(40 - unlogged);
  });

  test('the tasks of one request', async () => {
    const host = await serve(({ plain, ready }) =>
      plain(() => ready(Array.from({ length: 1010 }, () => setInterval(() => {}, 200)))),
    );
    await host.leave();
    await host.reaches('orphaned_tasks', {}, 1000);
    expect(await host.metric(DROPPED, { source: 'tasks' })).toBe(10);
  });
});

test('promtool complains of nothing but the two public _ms names', async (context) => {
  const promtool = needs(context, 'promtool', 'prometheus');
  const host = await serve(({ require, listen, hold }) =>
    listen(require('express')().get(/^\/"odd\\\n"|x/, async (_, res) => res.end(await hold()))),
  );
  await host.leave('/x');
  await host.workOnceReleased();
  const { stderr } = spawnSync(promtool, ['check', 'metrics'], {
    input: await host.agent('/metrics'),
    encoding: 'utf8',
  });
  expect(
    stderr
      .trim()
      .split('\n')
      .map((line) => line.split(' ')[0]),
  ).toEqual(['cancellation_latency_ms', 'post_cancel_work_ms']);
});

describe("the agent's port", () => {
  const status = (host, path, headers, method) =>
    new Promise((resolve) =>
      http.request(host.agentUrl + path, { headers, method }, (res) => resolve(res.resume().statusCode)).end(),
    );
  const quiet = ({ plain }) => plain((_, res) => res.end());

  test('refuses a foreign Host on loopback', async () => {
    const host = await serve(quiet);
    for (const path of ['/', '/findings', '/metrics'])
      expect(await status(host, path, { host: 'rebound.example' })).toBe(403);
    expect(await status(host, '/findings', { host: 'localhost:1' })).toBe(200);
    expect(await status(host, '/nothing')).toBe(404);
    expect(await status(host, '/metrics', {}, 'POST')).toBe(405);
    expect(await host.metric(REQUESTS)).toBe(0);
  });

  test('beyond loopback serves only /metrics without the token', async () => {
    const open = await serve(quiet, { env: { POSTCANCEL_HOST: '0.0.0.0' } });
    expect([
      await status(open, '/metrics', { host: 'service:19464' }),
      await status(open, '/findings', { authorization: 'Bearer ' }),
    ]).toEqual([200, 403]);
    const host = await serve(quiet, { env: { POSTCANCEL_HOST: '0.0.0.0', POSTCANCEL_TOKEN: 'open sesame' } });
    for (const path of ['/', '/findings', '/summary', '/checks']) {
      expect(await status(host, path, { authorization: 'Bearer wrong' })).toBe(401);
      expect(await status(host, path, { authorization: 'Bearer open sesame' })).toBe(200);
      expect(await status(host, path, { authorization: `Basic ${btoa('anyone:open sesame')}` })).toBe(200);
    }
  });
});
