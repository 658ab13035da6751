// The parts of a finding, and the line and the library that its advice is about.
import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { built } from '../support/paths.mjs';
import { sharedRedis } from '../support/servers.mjs';
import { startHeldModel } from '../support/streaming-model.mjs';
import { SHORT_QUIET } from '../support/twins.mjs';

const redis = sharedRedis();

async function findingOf(program, { path, ...options } = {}) {
  const host = await serve(program, { ...options, env: { ...SHORT_QUIET, ...options.env } });
  await host.leave(path);
  await host.workOnceReleased();
  return { host, ...(await host.findings())[0] };
}

test('a finding has what is wrong, the change with its import, and the stop setting', async () => {
  expect(
    await findingOf(({ plain, hold }) => plain(async (_, res) => res.end(await hold())), { path: '/a' }),
  ).toMatchObject({
    problem: 'No signal was passed to this call.',
    change: { import: "import { currentSignal } from 'postcancel';", code: 'fetch(url, { signal: currentSignal() });' },
    stop: { setting: 'POSTCANCEL_STOP=/a POSTCANCEL_STOP_KINDS=llm,http' },
  });
});

test('the code of every change is JavaScript', () => {
  const codes = Object.values(built('report/findings/changes').CODE).map((code) =>
    code.replaceAll(/\{\w+\}/g, 'blank'),
  );
  for (const code of codes) expect(() => new Function(`return async () => {\n${code}\n}`), code).not.toThrow();
});

test('a call that a helper returns without await has its own line, also once the first requests are over', async () => {
  function service({ require, plain, upstream }) {
    const openai = new (require('openai').OpenAI)({ apiKey: 'none', baseURL: `${upstream}/v1` });
    async function ask() {
      return openai.chat.completions.create({ model: 'gpt-4.1', stream: true, messages: [] }); // LEAK
    }
    plain(async (req, res) => {
      if (req.url === '/chat') for await (const part of await ask()) res.write(part.id);
      res.end();
    });
  }
  const host = await serve(service, { upstream: await startHeldModel() });
  for (let healthy = 0; healthy < 6; healthy++) await host.get('/health');
  for (const count of [1, 2, 3, 4]) {
    await host.leave('/chat');
    await host.reaches('orphaned_tasks', {}, count);
  }
  expect(await host.findings()).toMatchObject([{ count: 4, site: host.siteOf() }]);
});

test("the library named is the one that made the call, and Google's takes its signal in config", async () => {
  const viaRxjs = await findingOf(({ require, plain, upstream }) => {
    const [{ firstValueFrom }, http] = [require('rxjs'), new (require('@nestjs/axios').HttpService)()];
    plain(async (_, res) => res.end((await firstValueFrom(http.get(`${upstream}/hold`))).statusText));
  });
  expect(viaRxjs.change.code).toBe('http.get(url, { signal: currentSignal() });');
  const google = await findingOf(({ require, plain, upstream }) => {
    const { models } = new (require('@google/genai').GoogleGenAI)({
      apiKey: 'none',
      httpOptions: { baseUrl: `${upstream}/hold` },
    });
    plain((_, res) => models.generateContent({ model: 'm', contents: 'Hi.' }).finally(() => res.end()));
  });
  expect(google.advice).toContain('`abortSignal` inside its `config`');
});

test("a library's own signal is not one that the user passed", async () => {
  const host = await serve(({ require, plain, ready }) => {
    const { execa } = require('execa');
    plain((_, res) => ready(execa('sleep', ['1'], { timeout: 9000 }).then(() => res.end())));
  });
  await host.leave();
  await expect
    .poll(() => host.findings())
    .toMatchObject([{ cause: 'process', advice: expect.stringContaining('`cancelSignal`') }]);
});

test('a line whose calls began both before and after the cancel gets the advice for both', async () => {
  const { advice, cause } = await findingOf(({ plain, upstream }) =>
    plain(async (_, res) => {
      for (const path of ['/hold', '/slow?ms=400', '/slow?ms=400']) await (await fetch(upstream + path)).text();
      res.end();
    }),
  );
  expect([cause, advice]).toEqual(['no-signal', expect.stringMatching(/pass `currentSignal\(\)`[^]*began after/)]);
});

test('a handler that waits for a BullMQ job has its line, and is pointed to the relay', async (context) => {
  async function service({ require, plain, hold }, port) {
    const { Queue, QueueEvents, Worker } = require('bullmq');
    const options = { connection: new (require('ioredis'))({ host: '127.0.0.1', port, maxRetriesPerRequest: null }) };
    const [queue, events, worker] = [
      new Queue('a', options),
      new QueueEvents('a', options),
      new Worker('a', () => hold(), options),
    ];
    await Promise.all([queue, events, worker].map((one) => one.waitUntilReady()));
    plain(async (_, res) => {
      const job = await queue.add('note', {});
      res.end(await job.waitUntilFinished(events)); // LEAK
    });
  }
  const host = await serve(service, { data: await redis(context), env: { POSTCANCEL_QUIET_MS: 5000 } });
  await host.leave();
  await new Promise((resolve) => setTimeout(resolve, 500));
  host.upstream.release();
  await expect
    .poll(() => host.findings())
    .toContainEqual(expect.objectContaining({ site: host.siteOf(), advice: expect.stringMatching(/relay/) }));
});

test.for([
  ["Hono's catch-all", 'hono', '/pages/about', '/api/export'],
  ['a RegExp that takes any path', 'express', '/ck/run', '/ck/export'],
])('the stop setting for %s stops no other route', async ([, framework, leaked, other]) => {
  function service({ require, plain, hold }, name) {
    if (name === 'express')
      return plain(require('express')().get(/^\/ck(.*)$/, async (_, res) => res.end(await hold())));
    const ask = async (c) => c.text(await hold());
    plain(
      require('@hono/node-server').getRequestListener(
        new (require('hono').Hono)().get('/api/export', ask).get('*', ask).fetch,
      ),
    );
  }
  const { stop } = await findingOf(service, { data: framework, path: leaked });
  const env = Object.fromEntries([...stop.setting.matchAll(/(\w+)='?([^'\s]*)/g)].map(([, ...both]) => both));
  const host = await serve(service, { data: framework, env });
  await host.leave(leaked);
  await host.reaches('post_cancel_stopped_total', {}, 1);
  await host.leave(other);
  await host.reaches('orphaned_tasks', {}, 1);
  expect(host.upstream.calls.map(({ aborted }) => Boolean(aborted))).toEqual([true, false]);
});

test('a rehearsal counts no saving on what is billed anyway', () => {
  const { totalsOf } = built('check/rehearsal');
  const run = (llm) => ({ trials: [{ workMs: 1, hops: [{ timeline: { llm } }] }] });
  const before = run({ costUsd: 0.5, avoidableUsd: 0.125 });
  expect(totalsOf(run(null), before)).toEqual({ workMs: 1, costUsd: 0.375, isBilledAnyway: true });
  expect(totalsOf(run(null), run({ costUsd: 0.5, avoidableUsd: 0.5 }))).toMatchObject({
    costUsd: 0,
    isBilledAnyway: false,
  });
});
