import { writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ORPHANS, serve } from '../support/host.mjs';
import { ANSWER, CLIENTS, INPUT, provider } from '../support/llm-clients.mjs';
import { FORMATS } from '../support/llm-formats.mjs';
import { scratchFolder } from '../support/processes.mjs';
import { countTokens, SAMPLES, textOf } from '../support/real-text.mjs';
import { otelEnv, spansAt, startUpstream } from '../support/upstream.mjs';

const TOKENS = 'post_cancel_tokens_total';
const COST = 'post_cancel_cost_usd_total';
const UNMETERED = 'post_cancel_unmetered_calls_total';

const streamingService = (client) => `import { createServer } from 'node:http';
import { currentScope } from 'postcancel';
const baseURL = process.env.UPSTREAM;
const messages = [{ role: 'user', content: 'a private question' }];
${CLIENTS[client]}
createServer(async (req, res) => {
  let text = '';
  try {
    for await (const piece of ask(req.url === '/fixed' ? currentScope().signal : undefined)) {
      if (piece && (text += piece).length === ${ANSWER.slice(0, 40).join('').length}) console.log('ready');
    }
  } catch (error) {
    if (!currentScope().signal.aborted) throw error;
  }
  res.end(text);
}).listen(process.env.PORT, '127.0.0.1');`;

// An SDK's first abort runs much code for the first time, which can outlast the default grace period.
const SETTINGS = { AWS_EC2_METADATA_DISABLED: 'true', LANGSMITH_TRACING: 'false' };
const stream = (client, upstream, env) =>
  serve(streamingService(client), { name: 'app.mjs', upstream, env: { ...SETTINGS, ...env } });

describe.for([
  ['openai', 'chat', 'openai', 'gpt-4.1', 'would have saved'],
  ['openai responses', 'responses', 'openai', 'gpt-4.1', 'would have saved'],
  ['@anthropic-ai/sdk', 'anthropic', 'anthropic', 'claude-sonnet-4-5', 'would have saved'],
  ['@google/genai', 'gemini', 'google', 'gemini-2.5-flash', 'would not have saved'],
  ['ai', 'chat', 'openai', 'gpt-4.1', 'would have saved'],
  ['LangChain', 'chat', 'openai', 'gpt-4.1', 'would have saved'],
  ['Bedrock Converse', 'converse', 'bedrock', 'us.amazon.nova-pro-v1:0', 'would not have saved'],
  ['Bedrock InvokeModel', 'invoke', 'bedrock', 'us.anthropic.claude-3-5-haiku-20241022-v1:0', 'would not have saved'],
  ['Ollama through node:http', 'ollama', 'ollama', 'llama3.2', 'depends on the provider'],
])('a stream through %s', ([client, format, providerName, model, saving]) => {
  test('gives its tokens within 3 in 100, their cost and its line; aborted, it leaves nothing; and it arrives whole', async () => {
    const host = await stream(
      client,
      await provider(format, { createServer: client.startsWith('Bedrock') ? http2.createServer : undefined }),
    );
    await host.leave('/fixed', { signs: 2 });
    await host.work();
    expect([await host.findings(), await host.metric(TOKENS), await host.metric(UNMETERED)]).toEqual([[], 0, 0]);
    await host.until(() => host.upstream.calls[0].end);

    for (const orphans of [1, 2]) {
      await host.leave('/leaky', { signs: 2 });
      await host.reaches('orphaned_tasks', { kind: 'llm' }, orphans);
    }
    host.upstream.release();
    await host.work(3);
    const output = await host.metric(TOKENS, {
      provider: providerName,
      model,
      direction: 'output',
      accuracy: 'reported',
    });
    expect(Math.abs(output / 2 - 60)).toBeLessThanOrEqual(3);
    expect([await host.metric(TOKENS), await host.metric(ORPHANS)]).toEqual([output, 2]);
    expect([(await host.metric(COST)) > 0, await host.metric(UNMETERED, { reason: 'no_price' })]).toEqual(
      format === 'ollama' ? [false, 2] : [true, 0],
    );
    const line =
      streamingService(client)
        .split('\n')
        .findIndex((text) => text.endsWith('// here')) + 1;
    const located = (await host.findings()).filter(({ site }) => site !== null);
    expect(located).toMatchObject([
      { site: expect.stringContaining(`app.mjs:${line}:`), llm: { saving: expect.stringContaining(saving) } },
    ]);

    expect(await host.get('/stays')).toBe(ANSWER.join(''));
    expect(await host.metric(TOKENS)).toBe(output);
    expect((await host.agent('/summary')) + host.output.stderr).not.toMatch(/private question|"test"/);
  });
});

test('a gzipped stream with no usage is estimated, and reaches the log and the spans', async () => {
  const collector = await startUpstream();
  const host = await stream('openai', await provider('chat', { gzip: true, withheld: true }), otelEnv(collector));
  await host.leave('/leaky', { signs: 2 });
  await host.workOnceReleased();
  expect(await host.metric(TOKENS, { accuracy: 'estimated', direction: 'output' })).toBe(60);
  expect(await host.metric(COST)).toBeCloseTo((60 * 8) / 1e6, 9);
  await expect.poll(() => host.logs).toMatchObject([{ tokens: 60, spend: '60 tokens (estimated), about $0.00048' }]);
  await expect
    .poll(() => spansAt(collector).find(({ name }) => name.startsWith('orphan llm'))?.attributes)
    .toMatchObject({ 'gen_ai.request.model': 'gpt-4.1', 'postcancel.tokens.output': 60 });
  expect(JSON.parse(host.upstream.calls[0].body)).not.toHaveProperty('stream_options');
});

function posting({ require, plain, upstream, closed, ready, sleep }, { path, body, late, inSpawn }) {
  const call = () =>
    fetch(upstream + path, { method: 'POST', body: JSON.stringify(body) }).then((reply) => reply.text());
  plain(async (_, res) => {
    if (late) await closed(res, ready()).then(() => sleep(1));
    await (inSpawn ? require('postcancel').currentScope().spawn('answer', call) : call());
    res.end();
  });
}

async function post(upstream, data, env) {
  const host = await serve(posting, {
    upstream,
    env,
    data: { path: '/v1/chat/completions', body: { model: 'gpt-4.1', messages: [] }, ...data },
  });
  await host.leave();
  await host.workOnceReleased();
  return host;
}

test('a call that does not stream counts its output, not its input, and an abort would not have saved it', async () => {
  const host = await post(await provider('chat', { whole: true }), { inSpawn: true });
  expect([
    await host.metric(TOKENS, { direction: 'output' }),
    await host.metric(TOKENS, { direction: 'input' }),
  ]).toEqual([100, 0]);
  expect(await host.findings()).toMatchObject([
    { kind: 'spawn', count: 1, llm: { outputTokens: 100, avoidableUsd: 0, unavoidableCalls: 1 } },
  ]);
});

test("a call begun after the cancel counts whole, at the price in the user's file", async () => {
  const file = join(scratchFolder(), 'prices.json');
  writeFileSync(file, Buffer.from('\uFEFF{\r\n"house-*": {"input": 2, "output": 10}\r\n}', 'utf16le'));
  const host = await post(
    await provider('anthropic'),
    { late: true, path: '/v1/messages', body: { model: 'house-large', stream: true, messages: [] } },
    { POSTCANCEL_PRICES: file },
  );
  expect([
    await host.metric(TOKENS, { direction: 'input' }),
    await host.metric(TOKENS, { direction: 'output' }),
  ]).toEqual([INPUT, 100]);
  const costUsd = expect.closeTo((INPUT * 2 + 100 * 10) / 1e6, 9);
  expect(await host.findings()).toMatchObject([{ cause: 'began-after', llm: { costUsd, avoidableUsd: costUsd } }]);
});

const answering = (status, body) =>
  startUpstream({
    '': (call, res) =>
      call.released.then(() => res.writeHead(status, { 'content-type': 'application/json' }).end(body)),
  });

test('embeddings count their input, reported or estimated', async () => {
  const input = textOf(SAMPLES.prose[0]);
  const data = { late: true, path: '/v1/embeddings', body: { model: 'text-embedding-3-small', input } };
  const reported = await post(await answering(200, '{"data":[],"usage":{"prompt_tokens":777}}'), data);
  expect([
    await reported.metric(TOKENS),
    await reported.metric(TOKENS, { accuracy: 'reported', direction: 'input' }),
    await reported.metric(UNMETERED),
  ]).toEqual([777, 777, 0]);
  const estimated = await post(await answering(200, '{"data":[]}'), data);
  expect(Math.abs((await estimated.metric(TOKENS, { accuracy: 'estimated' })) / countTokens(input) - 1)).toBeLessThan(
    0.1,
  );
});

test('an answer that cannot be read is unknown, not zero', async () => {
  const host = await post(await answering(200, '{"novel":"shape"}'));
  expect([await host.metric(TOKENS), await host.metric(UNMETERED, { reason: 'unknown_usage' })]).toEqual([0, 1]);
  expect(await host.findings()).toMatchObject([{ llm: { summary: 'tokens unknown', costUsd: null } }]);
});

test('a refused call spends nothing, and a look-alike path is plain HTTP', async () => {
  const refused = await post(await answering(429, '{}'), { late: true });
  expect(await refused.findings()).toMatchObject([{ kind: 'llm', llm: null }]);
  const sms = await post(await answering(200, '{}'), { path: '/v1/messages', body: { to: '555', text: 'hi' } });
  expect(await sms.findings()).toMatchObject([{ kind: 'http', llm: null }]);
});

test('once a call is over, its prompt and its answer are nowhere in the heap', async () => {
  const upstream = await startUpstream({
    '': (call, res) =>
      call.released.then(() =>
        res.writeHead(200, { 'content-type': 'text/event-stream' }).end(FORMATS.chat.piece('QZANSWERQZ')),
      ),
  });
  const host = await serve(
    ({ require, plain, upstream: base }) =>
      plain(async (req, res) => {
        if (req.url === '/heap') return require('v8').getHeapSnapshot().pipe(res);
        setInterval(() => {}, 1000).unref();
        await fetch(`${base}/v1/chat/completions`, {
          method: 'POST',
          body: JSON.stringify({ model: 'gpt-4.1', messages: ['qzpromptqz'.toUpperCase()] }),
        }).then((reply) => reply.arrayBuffer());
        return res.end();
      }),
    { upstream },
  );
  await host.leave();
  await host.workOnceReleased();
  expect(await host.metric(TOKENS)).toBeGreaterThan(0);
  expect((await host.get('/heap')).match(/.{0,60}QZ(PROMPT|ANSWER)QZ/g)).toBeNull();
});
