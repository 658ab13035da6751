import { dirname, join } from 'node:path';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { ORPHANS, PRELOAD, serve, writeDependency, writeProgram } from '../support/host.mjs';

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
    advice: expect.stringMatching(/passed, but it did not abort/),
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
