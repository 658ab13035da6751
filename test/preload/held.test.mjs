import { describe, expect, test } from 'vitest';
import { ORPHANS, REQUESTS, serve } from '../support/host.mjs';
import { FORMATS, streamOf } from '../support/llm-formats.mjs';
import { built } from '../support/paths.mjs';
import { expectClean, HELD, inApp, ROOMY, workOf } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

const { check } = built('testing');

describe('a listener on a shared emitter', () => {
  function service({ require, plain, ready, closed }) {
    const { EventEmitter, on } = require('events');
    const bus = new EventEmitter();
    let once;
    plain(async (req, res) => {
      if (req.url === '/clear') return res.end(void bus.removeAllListeners());
      const relay = () => res.write('.');
      res.flushHeaders(ready());
      if (req.url === '/parked') for await (const _ of on(bus, 'change')) relay();
      if (req.url === '/own') return void (res.locals = new EventEmitter().on('change', relay));
      if (req.url === '/for-everyone') return void (once ??= bus.on('change', () => {}));
      bus.on('change', relay);
      if (req.url === '/fixed') await closed(res).then(() => bus.off('change', relay));
    });
  }

  test('is held, with its line and no time, until it is removed', async () => {
    const host = await serve(service, { env: ROOMY });
    for (const path of ['/leaky', '/leaky', '/parked', '/fixed', '/own', '/for-everyone', '/for-everyone'])
      await host.leave(path);
    await host.reaches(HELD, { kind: 'listener' }, 3);
    expect((await host.findings()).filter(({ cause }) => cause !== 'shared')).toMatchObject([
      { route: '/leaky', cause: 'listener', count: 2, wastedMs: 0, site: inApp },
      { route: '/parked', count: 1, site: inApp },
    ]);
    for (const route of ['/fixed', '/own']) await expectClean(host, route);
    await host.get('/clear');
    await host.reaches(HELD, {}, 0);
    expect(await host.metric(ORPHANS)).toBe(0);
  });

  test('fails the check', async () => {
    const host = await serve(service, { env: ROOMY });
    const verdictOn = async (path) =>
      (await check({ url: host.url + path, agent: host.agentUrl, waitMs: 800 })).verdict;
    expect(await Promise.all(['/leaky', '/parked', '/fixed'].map(verdictOn))).toEqual(['fail', 'fail', 'pass']);
  });
});

test.for([
  ['http', 10],
  ['http', 20e6],
  ['fetch', 20e6],
])('a body from %s, of %i bytes, that nobody reads is held, and is not work', async ([client, bytes]) => {
  const upstream = await startUpstream({ '': (_, res) => res.end(Buffer.alloc(bytes)) });
  const host = await serve(
    ({ require, plain, ready, closed, upstream: url }, name) => {
      const drops = [];
      plain(async (req, res) => {
        if (req.url === '/drop') return res.end(drops.forEach((drop) => drop()));
        const body = await (name === 'fetch'
          ? fetch(url)
          : new Promise((resolve) => require('http').get(url, resolve)));
        const drop = () => (name === 'fetch' ? body.body.cancel() : body.destroy());
        await closed(res, setTimeout(ready, 100));
        if (req.url === '/fixed') drop();
        else drops.push(drop);
      });
    },
    { data: client, upstream, env: ROOMY },
  );
  for (const path of ['/leaky', '/fixed']) await host.leave(path, { signs: 2 });
  await host.reaches(HELD, { route: '/leaky' }, 1);
  expect(await workOf(host, '/leaky')).toBeLessThan(150);
  expect(await host.findings()).toMatchObject([{ cause: 'unread-body', count: 1, wastedMs: 0, site: inApp }]);
  await expectClean(host, '/fixed');
  await host.get('/drop');
  await host.reaches(HELD, {}, 0);
});

test('the check passes only a handler that it saw return', async () => {
  const host = await serve(({ plain }) => plain((_, res) => new Promise(() => res.on('close', () => res.end()))), {
    env: ROOMY,
  });
  expect(await check({ url: host.url, agent: host.agentUrl, maxTimeMs: 1200 })).toMatchObject({
    exitCode: 2,
    reason: expect.stringContaining('the handler has not returned'),
  });
});

describe('the thread pool', () => {
  function service({ require, plain, ready, say }) {
    const { promisify } = require('util');
    const { pbkdf2, randomBytes } = require('crypto');
    const [hash, zlib, text] = [promisify(pbkdf2), require('zlib'), randomBytes(300_000).toString('hex')];
    const done = () => say(performance.timeOrigin + performance.now());
    // The first one burns enough CPU on a slow machine to be work.
    zlib.gzip('text', () => {});
    const jobs = {
      'crypto.pbkdf2': () => hash('word', 'salt', 2e6, 32, 'sha512').then(done),
      zlib: () => void zlib.brotliCompress(text, done),
    };
    return plain((req, res) => {
      ready();
      if (req.url === '/small') return res.on('close', () => setTimeout(zlib.gzip, 200, 'text', () => {}));
      return jobs[req.url.slice(1)]();
    });
  }

  test.for(['crypto.pbkdf2', 'zlib'])(
    '%s is work though the handler skips its answer, and a small job is not',
    async (target) => {
      const host = await serve(service, { env: { POSTCANCEL_QUIET_MS: 100 } });
      const left = await host.leave(`/${target}`);
      const work = await host.work();
      expect(work).toBeGreaterThan(0.8 * (host.said[0] - performance.timeOrigin - left));
      expect(await host.findings()).toMatchObject([{ kind: 'threadpool', target, count: 1, site: inApp }]);
      await host.leave('/small');
      await expectClean(host, '/small');
    },
  );
});

test('a loop that sleeps after the response was ended for it is work, and one that stops is not', async () => {
  const host = await serve(
    ({ plain, sleep, ready }) =>
      plain((req, res) => {
        res.on('close', () => res.end());
        void (async () => {
          for (let poll = ready() ?? 0; poll < 4 && !(req.url === '/fixed' && res.destroyed); poll++) await sleep(400);
        })();
      }),
    { env: ROOMY },
  );
  for (const path of ['/leaky', '/fixed']) await host.leave(path);
  expect(await workOf(host, '/leaky')).toBeGreaterThan(1250);
  expect(await host.findings()).toMatchObject([{ route: '/leaky', kind: 'timer', count: 1 }]);
  await expectClean(host, '/fixed');
});

test.for([408, 503, 504])(
  "the service's own %i is a cancel only if work runs on, and aborts no signal",
  async (status) => {
    const host = await serve(
      ({ require, plain, hold, sleep, say }, code) =>
        plain(async (req, res) => {
          const { signal } = require('postcancel').currentScope();
          if (req.url === '/slow') await Promise.race([hold({ signal }).then(() => say(signal.aborted)), sleep(100)]);
          res.writeHead(code).end();
        }),
      { data: status },
    );
    for (const path of ['/busy', '/slow']) await host.get(path);
    await host.workOnceReleased();
    expect(await host.metric(REQUESTS, { route: '/slow', outcome: 'cancelled' })).toBe(1);
    expect(await host.metric(REQUESTS, { route: '/busy', outcome: 'completed' })).toBe(1);
    await expect.poll(() => [host.said, host.logs]).toMatchObject([[false], [{ reason: 'timed-out', status }]]);
  },
);

test('work after a good answer has its time, line and tokens, apart from waste', async () => {
  const [before, after] = streamOf(FORMATS.chat, Array(100).fill(' cat'), 0, { input: 9 });
  const upstream = await startUpstream({
    completions(call, res) {
      res.writeHead(200, { 'content-type': 'text/event-stream' }).write(before);
      call.released.then(() => res.end(after));
    },
  });
  const host = await serve(
    ({ require, plain, hold, upstream: url }) =>
      plain(async (req, res) => {
        const body = JSON.stringify({ model: 'gpt-4.1', stream: true, messages: [] });
        const stop = new AbortController();
        if (req.url === '/title')
          fetch(`${url}/v1/chat/completions`, { method: 'POST', body }).then((reply) => reply.text());
        else if (req.url === '/kept') require('postcancel').keep('audit', () => hold());
        else if (req.url === '/siblings') await Promise.all([hold(), Promise.reject(new Error())]).catch(() => {});
        else await Promise.race([hold({ signal: stop.signal }), fetch(url)]);
        if (req.url === '/fixed') stop.abort();
        res.end();
      }),
    { upstream, env: ROOMY },
  );
  for (const path of ['/fixed', '/kept', '/race', '/siblings', '/title']) await host.get(path);
  const background = async () => JSON.parse(await host.agent('/findings')).background;
  await expect
    .poll(async () => (await background()).map(({ route }) => route).toSorted())
    .toEqual(['/race', '/siblings', '/title']);
  upstream.release();
  await expect
    .poll(async () => (await background()).find(({ llm }) => llm))
    .toMatchObject({ route: '/title', site: inApp, llm: { outputTokens: 100 } });
  expect(await host.metric('post_response_task_seconds_total', { route: '/race', kind: 'http' })).toBeGreaterThan(0.15);
  expect([
    await host.findings(),
    await host.metric(ORPHANS),
    await host.metric('post_cancel_tokens_total'),
    host.logs,
  ]).toEqual([[], 0, 0, []]);
});
