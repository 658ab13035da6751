// Paid calls whose host and path do not say so.
import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { SHORT_QUIET } from '../support/twins.mjs';
import { startUpstream } from '../support/upstream.mjs';

const usage = { prompt_tokens: 400, completion_tokens: 100 };
const model = 'gpt-4.1';

/** The call is in flight at the cancel, and is answered once it is an orphan. */
async function outcomeOf(client, path, body, answer, type = 'application/json') {
  const upstream = await startUpstream({
    async ''(call, res) {
      if (type.includes('stream')) res.writeHead(200, { 'content-type': type }).write(': begun\n\n');
      else res.setHeader('content-type', type);
      await call.released;
      res.end(typeof answer === 'string' ? answer : JSON.stringify(answer));
    },
  });
  const host = await serve(
    ({ require, plain, upstream: base, ready }, call) =>
      plain(async (_, res) => {
        const [url, options] = [base + call.path, { method: 'POST' }];
        const begun =
          call.client === 'fetch'
            ? fetch(url, { ...options, body: call.body }).then((reply) => reply.body)
            : new Promise((resolve) => require('http').request(url, options, resolve).end(call.body));
        if (!call.streams) ready();
        const chunks = await begun;
        if (call.streams) ready();
        for await (const chunk of chunks) res.write(chunk);
        res.end();
      }),
    {
      upstream,
      data: { client, path, body: JSON.stringify(body), streams: type.includes('stream') },
      env: SHORT_QUIET,
    },
  );
  await host.leave('/', { signs: 2 });
  await host.workOnceReleased();
  const [{ kind, cause, llm }] = await host.findings();
  const unmetered = await host.metric('post_cancel_unmetered_calls_total');
  expect(await host.metric('post_cancel_agent_errors_total'), host.output.stderr).toBe(0);
  return { kind, cause, llm, unmetered };
}

test.for([
  ['/v1/audio/speech', { model: 'tts-1', input: 'Hello.' }, 'audio/mpeg'],
  ['/openai/v1/images/generations', { model: 'gpt-image-1', prompt: 'A ferry.' }, 'application/json'],
  ['/v1/text-to-speech/voice', { text: 'Hello.' }, 'audio/mpeg'],
])('%s through a gateway is a paid call, and no write', async ([path, body, type]) => {
  expect(await outcomeOf('fetch', path, body, {}, type)).toMatchObject({
    kind: 'llm',
    cause: 'no-signal',
    unmetered: 1,
  });
});

test.for(['fetch', 'http'])('with %s, an answer that states its tokens counts at any path', async (client) => {
  expect(await outcomeOf(client, '/ask', { question: 'When?' }, { model, metadata: { usage } })).toMatchObject({
    llm: { model, outputTokens: 100, estimatedTokens: 0, costUsd: expect.closeTo(0.0008, 8) },
    unmetered: 0,
  });
});

test.for(['fetch', 'http'])('with %s, such a stream that began before the cancel is an estimate', async (client) => {
  const last = `data: ${JSON.stringify({ model, choices: [], usage })}\n\n`;
  const { llm } = await outcomeOf(client, '/ask', {}, last, 'text/event-stream');
  expect([llm.outputTokens > 0 && llm.outputTokens < 100, llm.estimatedTokens]).toEqual([true, llm.outputTokens]);
});

test.for([
  ['a path of its own that looks like speech', '/v1/audio/speech', { title: 'My talk' }, {}],
  ['a usage that is not of tokens', '/meters', {}, { usage: { seconds: 40, kwh: 3 } }],
  ['a record of usage that is saved and echoed', '/audit', { usage }, { id: 1, usage }],
])('%s costs nothing', async ([, path, body, answer]) => {
  expect(await outcomeOf('fetch', path, body, answer)).toEqual({
    kind: 'http',
    cause: 'write',
    llm: null,
    unmetered: 0,
  });
});
