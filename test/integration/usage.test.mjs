import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { FORMATS } from '../support/llm-formats.mjs';
import { startHeldModel } from '../support/streaming-model.mjs';
import { expectClean, SHORT_QUIET } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

function billing({ require, plain, upstream, say, ready }, { model = 'gpt-4.1', isLate } = {}) {
  if (!isLate) require('postcancel');
  const openai = new (require('openai').OpenAI)({ apiKey: 'test', baseURL: `${upstream}/v1`, maxRetries: 0 });
  const messages = [{ role: 'user', content: 'Name a hundred animals.' }];
  plain(async (req, res) => {
    const signal = req.url === '/aborts' ? require('postcancel').currentScope().signal : undefined;
    try {
      for (let calls = req.url === '/many' ? 60 : 1; calls > 0; calls--) {
        let count = 0;
        for await (const _ of await openai.chat.completions.create({ model, messages, stream: true }, { signal }))
          if (++count === 40) ready();
      }
    } catch {
      // It was stopped.
    }
    say(await require('postcancel').usage());
    res.end();
  });
}

const UNKNOWN = { inputTokens: null, outputTokens: null, costUsd: null, estimated: true };

test.for([
  [
    'is exact for finished calls',
    '/many',
    {},
    {},
    { inputTokens: 540, outputTokens: 6000, costUsd: expect.closeTo(0.04908, 6), estimated: false },
  ],
  ['is null with the agent off', '/', { POSTCANCEL_ENABLED: false }, {}, UNKNOWN],
  ['is null for a call that ended before the API was loaded', '/', {}, { isLate: true }, UNKNOWN],
])('usage() %s', async ([, path, env, data, expected]) => {
  const host = await serve(billing, { upstream: await startHeldModel(), env, data, waitForAgent: false });
  host.upstream.release();
  await host.get(path);
  await expect.poll(() => host.said).toEqual([expected]);
});

test.for([
  ['/aborts', {}],
  ['/stopped', { POSTCANCEL_STOP: '/stopped' }],
])('usage() estimates the cut stream of %s, and waiting for it is no waste', async ([path, env]) => {
  const host = await serve(billing, { upstream: await startHeldModel(), env: { ...SHORT_QUIET, ...env } });
  await host.leave(path, { signs: 2 });
  await expectClean(host, path);
  const [{ inputTokens, outputTokens, costUsd, estimated }] = host.said;
  expect([outputTokens, estimated, Math.abs(inputTokens - 9) <= 2]).toEqual([40, true, true]);
  expect(costUsd).toBeCloseTo((inputTokens * 2 + 40 * 8) / 1e6, 7);
});

const part = (fields) => `data: ${JSON.stringify(fields)}\n\n`;
const GATEWAY = {
  type: 'text/event-stream',
  tokensAPiece: 1,
  open: () => part({ type: 'stream-start', warnings: [] }) + part({ type: 'text-start', id: '0' }),
  piece: (delta) => part({ type: 'text-delta', id: '0', delta }),
  close: ({ input, output }) =>
    part({
      type: 'finish',
      finishReason: { unified: 'stop' },
      usage: { inputTokens: { total: input }, outputTokens: { total: output } },
    }),
};

function aiSdk({ require, plain, upstream, ready }, { ai, provider }) {
  const { createGateway, streamText } = require(ai);
  const model = provider
    ? require(provider)
        .createOpenAI({ apiKey: 'test', baseURL: `${upstream}/v1` })
        .chat('gpt-4.1')
    : createGateway({ apiKey: 'test', baseURL: `${upstream}/v3/ai` })('openai/gpt-4.1');
  plain(async (_, res) => {
    let count = 0;
    for await (const _piece of streamText({ model, prompt: 'hi', onError() {} }).textStream)
      if (++count === 40) ready();
    res.end();
  });
}

test.for([
  ['the AI Gateway', GATEWAY, { ai: 'ai' }, { provider: 'vercel', model: 'openai/gpt-4.1' }],
  ['AI SDK 7', FORMATS.chat, { ai: 'ai7', provider: '@ai-sdk/openai4' }, { provider: 'openai' }],
])(
  'the first leak through %s has its tokens, its line and its dollars at that line',
  async ([, format, data, labels]) => {
    const host = await serve(aiSdk, { upstream: await startHeldModel(format), data });
    await host.leave('/chat', { signs: 2 });
    await host.workOnceReleased(1, { kind: 'llm' });
    expect(await host.metric('post_cancel_tokens_total', { ...labels, accuracy: 'reported' })).toBe(60);
    const findings = await host.findings();
    expect(findings).toMatchObject([
      { site: host.siteOf('of streamText('), advice: expect.stringContaining('`abortSignal`') },
    ]);
    expect(await host.metric('post_cancel_finding_cost_usd_total', { site: findings[0].site })).toBeCloseTo(0.00048, 7);
  },
);

test('stop mode cuts a stream through the AI Gateway', async () => {
  const host = await serve(aiSdk, {
    upstream: await startHeldModel(GATEWAY),
    data: { ai: 'ai' },
    env: { POSTCANCEL_STOP: '/chat' },
  });
  await host.leave('/chat', { signs: 2 });
  await host.reaches('post_cancel_stopped_total', { kind: 'llm' }, 1);
});

test("a transcription's model is read from its form", async () => {
  const usage = {
    type: 'tokens',
    total_tokens: 30,
    input_tokens: 26,
    input_token_details: { audio_tokens: 26 },
    output_tokens: 4,
  };
  const upstream = await startUpstream({ '': (_, res) => res.end(JSON.stringify({ text: 'hello', usage })) });
  const host = await serve(
    ({ require, plain, upstream: address, closed, ready }) =>
      plain(async (_, res) => {
        await closed(res, ready());
        const form = new FormData();
        form.append('file', new Blob([Buffer.alloc(3e6)]), 'a.mp3');
        form.append('model', 'gpt-4o-mini-transcribe');
        const body = Buffer.from(await new Response(form).arrayBuffer());
        const post = (name, path) =>
          new Promise((resolve) => {
            const createConnection = () => require('node:net').connect(new URL(address).port, '127.0.0.1');
            const options = { method: 'POST', path, headers: { host: name }, createConnection };
            require('node:http')
              .request(options, (reply) => reply.resume().on('end', resolve))
              .end(body);
          });
        await post('api.openai.com', '/v1/audio/transcriptions');
        res.end();
      }),
    { upstream },
  );
  await host.leave();
  await host.reaches('post_cancel_tokens_total', { model: 'gpt-4o-mini-transcribe', accuracy: 'reported' }, 30);
  expect(await host.metric('post_cancel_cost_usd_total')).toBeGreaterThan(0);
});
