// The cost of all LLM calls, the part of the waste that a cancel saves, and what a deploy would lose.
import { describe, expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { FORMATS, streamOf } from '../support/llm-formats.mjs';
import { startHeldModel } from '../support/streaming-model.mjs';
import { SHORT_QUIET } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

const [ALL, WASTED, AVOIDABLE] = ['all_cost', 'cost', 'avoidable_cost'].map((name) => `post_cancel_${name}_usd_total`);
const CALLS = 'post_cancel_all_llm_calls_total';
/** gpt-4.1's list price for the held model's 9 tokens in and 100 out. */
const ONE_CALL = 9 * 2e-6 + 100 * 8e-6;
const usd = (amount) => expect.closeTo(amount, 8);

function chat({ plain, upstream, ready }, { path = '/v1/chat/completions', model = 'gpt-4.1', atBoot } = {}) {
  async function ask(stream, onChunk) {
    const prompt = /responses/.test(path) ? 'input' : /models/.test(path) ? 'contents' : 'messages';
    const body = JSON.stringify({ model, stream, [prompt]: [{ role: 'user', content: 'Hi.' }] });
    for await (const _ of (await fetch(upstream + path, { method: 'POST', body })).body) onChunk?.(); // LEAK
  }
  process.on('SIGUSR2', () => process.exit(7));
  plain(async ({ url }, res) => {
    await ask(url !== '/whole', ready);
    res.end();
  }).on('listening', () => atBoot && ask(true));
}

describe('the cost of all calls', () => {
  test.for([
    ['chat', '/v1/chat/completions', 'gpt-4.1', ONE_CALL],
    ['responses', '/v1/responses', 'gpt-4.1', ONE_CALL],
    ['gemini', '/v1beta/models/gemini-2.5-flash:streamGenerateContent', 'gemini-2.5-flash', 9 * 3e-7 + 100 * 2.5e-6],
  ])('has a healthy %s stream, which is no waste', async ([format, path, model, cost]) => {
    const host = await serve(chat, { upstream: await startHeldModel(FORMATS[format]), data: { path, model } });
    host.upstream.release();
    await host.get('/chat');
    await host.reaches(CALLS, { route: '/chat', accuracy: 'reported' }, 1);
    expect([await host.metric(ALL), await host.metric(WASTED)]).toEqual([usd(cost), 0]);
  });

  test.for(Object.keys(FORMATS))('is the same for a long %s stream, whether its client stays or not', async (name) => {
    const [start, rest] = streamOf(FORMATS[name], Array(4000).fill(' cat'), 40, { input: 900 });
    const upstream = await startUpstream({
      async ''(call, res) {
        res.writeHead(200, { 'content-type': FORMATS[name].type }).write(start);
        await call.released;
        res.end(rest);
      },
    });
    const path = { converse: '/model/gpt-4.1/converse-stream', invoke: '/model/gpt-4.1/invoke-with-response-stream' };
    const host = await serve(chat, {
      upstream,
      data: { path: path[name] },
      env: { ...SHORT_QUIET, POSTCANCEL_PRICES: `${import.meta.dirname}/../support/flat-prices.json` },
    });
    await host.leave('/left', { signs: 2 });
    await host.workOnceReleased();
    await host.get('/stayed');
    await host.reaches(CALLS, { accuracy: 'reported' }, 2);
    const costs = [await host.metric(ALL, { route: '/left' }), await host.metric(ALL, { route: '/stayed' })];
    expect(costs).toEqual([usd(0.0089), usd(0.0089)]);
  });

  test('has a call that is made outside every request', async () => {
    const upstream = await startHeldModel();
    upstream.release();
    const host = await serve(chat, { upstream, data: { atBoot: true } });
    await expect.poll(() => host.metric(ALL, { route: 'none' })).toEqual(usd(ONE_CALL));
  });

  test('is scaled from a sample once the budget has run out, and says so', async () => {
    const upstream = await startHeldModel();
    upstream.release();
    const host = await serve(
      ({ plain, upstream: base }) =>
        plain(async (_, res) => {
          const body = JSON.stringify({ model: 'gpt-4.1', stream: true, messages: [] });
          for (let calls = 0; calls < 200; calls++)
            await (await fetch(`${base}/v1/chat/completions`, { method: 'POST', body })).text();
          res.end();
        }),
      { upstream },
    );
    let made = 0;
    while ((await host.metric(CALLS, { accuracy: 'sampled' })) === 0 && made < 20_000) {
      await Promise.all([host.get(), host.get(), host.get()]);
      made += 600;
    }
    await host.reaches(CALLS, {}, made);
    expect(await host.metric(CALLS, { accuracy: 'sampled' })).toBeGreaterThan(0);
    expect(await host.metric(ALL)).toBeCloseTo(made * ONE_CALL, 6);
  });
});

test.for([
  ['/stream', 60 * 8e-6, 60 * 8e-6],
  ['/whole', 100 * 8e-6, 0],
])('a cancel saves the waste of a stream, and not that of a whole answer: %s', async ([path, wasted, avoidable]) => {
  const whole = () =>
    startUpstream({
      async ''(call, res) {
        await call.released;
        res.setHeader('content-type', 'application/json');
        res.end(JSON.stringify(FORMATS.chat.whole('Hi.', { input: 9, output: 100 })));
      },
    });
  const host = await serve(chat, { upstream: await (path === '/whole' ? whole() : startHeldModel()) });
  await host.leave(path, { signs: path === '/whole' ? 1 : 2 });
  await host.workOnceReleased();
  await host.reaches(CALLS, {}, 1);
  const costs = await Promise.all([ALL, WASTED, AVOIDABLE].map((name) => host.metric(name)));
  expect(costs).toEqual([usd(ONE_CALL), usd(wasted), usd(avoidable)]);
});

describe('in a deploy', () => {
  test("a long answer's tokens are booked while it runs, and their total ends exact", async () => {
    const tokens = Array(1000).fill(' cat');
    const [[start], [begun, rest]] = [100, 900].map((sent) => streamOf(FORMATS.chat, tokens, sent, { input: 9 }));
    let answer;
    const upstream = await startUpstream({
      ''(_, res) {
        (answer = res).writeHead(200, { 'content-type': FORMATS.chat.type }).write(start);
      },
    });
    const host = await serve(chat, { upstream });
    await host.leave('/', { signs: 2 });
    await host.reaches('orphaned_tasks', {}, 1);
    answer.write(begun.subarray(start.length));
    const booked = (labels) => host.metric('post_cancel_tokens_total', labels);
    await expect.poll(() => booked({ accuracy: 'estimated' }), { timeout: 20_000 }).toBeGreaterThan(500);
    expect(await booked()).toBeLessThanOrEqual(800);
    answer.end(rest);
    await host.reaches(CALLS, {}, 1);
    await host.work();
    expect([await booked(), await host.metric(WASTED)]).toEqual([900, usd(900 * 8e-6)]);
    expect(await host.metric(ALL)).toEqual(usd(9 * 2e-6 + 1000 * 8e-6));
  });

  test('the open orphans are logged at the exit, which keeps its code', async () => {
    const host = await serve(chat, { upstream: await startHeldModel() });
    for (let left = 0; left < 12; left++) await host.leave('/chat', { signs: 2 });
    await host.reaches('orphaned_tasks', {}, 12);
    host.child.kill('SIGUSR2');
    expect(await host.done).toMatchObject({ code: 7 });
    expect(host.logs).toHaveLength(11);
    expect(host.logs[0]).toMatchObject({ route: '/chat', orphans: 1, tasks: [{ kind: 'llm', site: host.siteOf() }] });
    expect(host.logs[10]).toMatchObject({ routes: { '/chat': 2 } });
  });

  test('a signal that the service does not handle still ends it', async () => {
    const host = await serve(chat, { upstream: await startHeldModel() });
    await host.leave('/chat', { signs: 2 });
    await host.reaches('orphaned_tasks', {}, 1);
    host.child.kill('SIGTERM');
    expect(await host.done).toMatchObject({ signal: 'SIGTERM' });
  });
});
