// Small answers in the shapes that providers really send, through the meter.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { built } from '../support/paths.mjs';

const { Breaker } = built('base/diagnostics/breaker');
const { Meter } = built('observe/llm/meter');
const { apiOf, opaqueApiOf, realtimeProviderAt } = built('observe/llm/recognise');
const { TopLevel } = built('observe/llm/top-level');
const { loadTable } = built('observe/llm/table-lookups');

/** With `before`, the call was streaming at the cancel. Without, it began after it. */
function spendOf(url, request, { before, after, api, headers = {} }) {
  const { host, pathname } = new URL(`https://${url}`);
  const streams = Array.isArray(after);
  const bytes = (events) =>
    Buffer.from(
      streams ? events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join('') : JSON.stringify(events),
    );
  const task = {
    kind: 'llm',
    target: host,
    request: { state: 'open' },
    isLate: false,
    beganAfterCancel: !before,
    startedAt: -2e9,
    requestEndedAt: -1e9,
  };
  const meter = new Meter(task, api ?? apiOf(pathname, host), new Breaker('llm'));
  meter.sent(JSON.stringify({ messages: [], ...request }));
  meter.responded(
    200,
    (name) => ({ 'content-type': streams ? 'text/event-stream' : 'application/json', ...headers })[name],
  );
  if (before) meter.received(bytes(before));
  task.isLate = true;
  meter.received(bytes(after));
  meter.end('finished');
  return meter.spend();
}

const reported = (tokens) => ({ tokens, accuracy: 'reported' });
const listed = (units, model, providerId) =>
  expect.closeTo(loadTable().calcPrice(units, model, { providerId }).total_price, 9);
const deltas = (count, delta) => Array(count).fill({ choices: [{ delta }] });
const chatEnd = (usage, more) => ({ choices: [], usage: { prompt_tokens: 100, ...usage }, ...more });

test("Anthropic's cache writes and web searches are priced", () => {
  const usage = {
    input_tokens: 10,
    cache_creation_input_tokens: 5000,
    cache_read_input_tokens: 200,
    output_tokens: 7,
    server_tool_use: { web_search_requests: 2 },
  };
  const units = {
    input_tokens: 5210,
    cache_write_tokens: 5000,
    cache_read_tokens: 200,
    output_tokens: 7,
    web_searches: 2,
  };
  expect(
    spendOf('api.anthropic.com/v1/messages', { model: 'claude-sonnet-4-5' }, { after: { type: 'message', usage } }),
  ).toMatchObject({
    input: reported(5210),
    costUsd: listed(units, 'claude-sonnet-4-5', 'anthropic'),
  });
});

test("Gemini's audio, tool prompts and thoughts are counted", () => {
  const usageMetadata = {
    promptTokenCount: 100,
    promptTokensDetails: [{ modality: 'AUDIO', tokenCount: 90 }],
    toolUsePromptTokenCount: 20,
    candidatesTokenCount: 5,
    thoughtsTokenCount: 50,
  };
  const spend = spendOf(
    'generativelanguage.googleapis.com/v1beta/models/gemini-2.5-flash:generateContent',
    {},
    { after: { usageMetadata } },
  );
  expect(spend).toMatchObject({
    input: reported(120),
    output: reported(55),
    costUsd: listed({ input_tokens: 120, input_audio_tokens: 90, output_tokens: 55 }, 'gemini-2.5-flash', 'google'),
  });
});

test.for([
  ['openrouter.ai/api/v1', { cost: 0.5 }, 0.5],
  ['openrouter.ai/api/v1', { cost: 0.01, is_byok: true, cost_details: { upstream_inference_cost: 0.2 } }, 0.21],
  ['api.x.ai/v1', { cost_in_usd_ticks: 3e9 }, 0.3],
])('the cost that %s states wins over the table: %j', ([base, stated, usd]) => {
  expect(
    spendOf(`${base}/chat/completions`, { model: 'gpt-4.1' }, { after: chatEnd({ completion_tokens: 5, ...stated }) })
      .costUsd,
  ).toBeCloseTo(usd);
});

test('of a stream that was under way, only the later output is charged', () => {
  const end = chatEnd({ completion_tokens: 10, cost: 9, cost_details: { upstream_inference_completions_cost: 1 } });
  expect(
    spendOf(
      'openrouter.ai/api/v1/chat/completions',
      { model: 'a' },
      { before: deltas(4, { content: ' a' }), after: [...deltas(6, { content: ' a' }), end] },
    ),
  ).toMatchObject({ input: reported(0), output: reported(6), costUsd: 0.6 });
});

test('reasoning that is only in the total is output, and an estimate', () => {
  expect(
    spendOf(
      'api.x.ai/v1/chat/completions',
      { model: 'grok-3-mini' },
      { after: chatEnd({ completion_tokens: 5, total_tokens: 405 }) },
    ).output,
  ).toEqual({ tokens: 305, accuracy: 'estimated' });
});

test.for([
  ['reasoning', { reasoning: ' a' }],
  ['reasoning_content', { reasoning_content: ' a' }],
  ["Mistral's parts", { content: [{ type: 'thinking', thinking: [{ type: 'text', text: ' a' }] }] }],
])('streamed %s is split at the cancel, and not charged if it had ended', ([, thought]) => {
  const [thinking, text] = [deltas(100, thought), deltas(10, { content: ' a' })];
  for (const details of [{ reasoning_tokens: 100 }, undefined]) {
    const all = [...thinking, ...text, chatEnd({ completion_tokens: 110, completion_tokens_details: details })];
    const cutAt = (place) =>
      spendOf('gateway/v1/chat/completions', { model: 'a' }, { before: all.slice(0, place), after: all.slice(place) })
        .output;
    expect([cutAt(20), cutAt(104)]).toEqual([reported(90), reported(6)]);
  }
});

test.for([
  [{ type: 'thinking', thinking: 'A summary.' }, { thinking_tokens: 900 }, 'reported'],
  [{ type: 'redacted_thinking' }, undefined, 'estimated'],
])("Anthropic's %j before the cancel is not charged", ([block, details, accuracy]) => {
  const text = (count) =>
    Array(count).fill({ type: 'content_block_delta', delta: { type: 'text_delta', text: ' cat' } });
  const before = [
    { type: 'message_start', message: { usage: { input_tokens: 9, output_tokens: 1 } } },
    { type: 'content_block_start', content_block: block },
    ...text(40),
  ];
  const after = [
    ...text(60),
    { type: 'message_delta', usage: { output_tokens: 1000, output_tokens_details: details } },
  ];
  expect(spendOf('api.anthropic.com/v1/messages', { model: 'claude-sonnet-4-5' }, { before, after }).output).toEqual({
    tokens: 60,
    accuracy,
  });
});

test("Bedrock's own counts, in headers and at a stream's end", () => {
  const at = 'bedrock-runtime.us-east-1.amazonaws.com/model/meta.llama3-70b-instruct-v1%3A0/invoke';
  const headers = { 'x-amzn-bedrock-input-token-count': '30', 'x-amzn-bedrock-output-token-count': '70' };
  expect(spendOf(at, {}, { headers, after: { generation: 'Some words.' } })).toMatchObject({
    provider: 'bedrock',
    input: reported(30),
    output: reported(70),
  });
  const metrics = { inputTokenCount: 3, cacheReadInputTokenCount: 4000, outputTokenCount: 8 };
  expect(
    spendOf(
      `${at}-with-response-stream`,
      {},
      { after: [{ generation: 'a' }, { 'amazon-bedrock-invocationMetrics': metrics }] },
    ),
  ).toMatchObject({ input: reported(4003), output: reported(8) });
});

test.for([
  [
    'deployments/gpt-4/chat/completions',
    [{ model: '', choices: [] }, chatEnd({ completion_tokens: 5 }, { model: 'gpt-4.1-nano-2025-04-14' })],
  ],
  [
    'v1/responses',
    [
      {
        type: 'response.completed',
        response: { model: 'gpt-4.1-nano-2025-04-14', usage: { input_tokens: 100, output_tokens: 5 } },
      },
    ],
  ],
])('at Azure, %s is priced as the model that answered', ([path, after]) => {
  expect(spendOf(`a.openai.azure.com/openai/${path}`, { model: 'gpt-4' }, { after })).toMatchObject({
    model: 'gpt-4.1-nano-2025-04-14',
    costUsd: listed({ input_tokens: 100, output_tokens: 5 }, 'gpt-4.1-nano', 'azure'),
  });
});

test.for([
  ['localhost:11434', {}],
  ['gpu-box', { system_fingerprint: 'fp_ollama' }],
])("a model behind Ollama's /v1 at %s has no vendor's price", ([host, more]) => {
  expect(
    spendOf(
      `${host}/v1/chat/completions`,
      { model: 'deepseek-r1' },
      { after: chatEnd({ completion_tokens: 5 }, more) },
    ),
  ).toMatchObject({ provider: 'ollama', costUsd: undefined });
});

test.for([
  ['api.cohere.com/v2/chat', { usage: { billed_units: { input_tokens: 11, output_tokens: 22 } } }],
  [
    'generativelanguage.googleapis.com/v1beta/interactions',
    { usage: { total_input_tokens: 11, total_output_tokens: 2, total_thought_tokens: 20 } },
  ],
  [
    'api.openai.com/v1/responses/compact',
    { object: 'response.compaction', usage: { input_tokens: 11, output_tokens: 22 } },
  ],
])('%s is counted', ([url, after]) => {
  expect(spendOf(url, { model: 'a' }, { after })).toMatchObject({ input: reported(11), output: reported(22) });
});

test('what a known provider generates in an unknown format is unmetered, and its other calls are no LLM calls', () => {
  expect(spendOf('api.openai.com/v1/images/generations', { model: 'a' }, { after: { data: [] } })).toMatchObject({
    provider: 'openai',
    output: 'unknown',
  });
  expect([apiOf('/v1/images', 'photos.example'), apiOf('/upload/images/a', 'storage.googleapis.com')]).toEqual([
    undefined,
    undefined,
  ]);
  expect([
    realtimeProviderAt('api.openai.com', '/v1/realtime?model=a'),
    realtimeProviderAt('db.example', '/realtime/v1/websocket'),
  ]).toEqual(['openai', undefined]);
});

test('only top-level keys of a request count, however it is written and wherever it is split', () => {
  const text = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.constantFrom('"model":"fake"', '\\', '\\"', '}', 'x'.repeat(5000)),
  );
  const history = fc.array(fc.record({ model: text, stream: fc.boolean(), input: fc.jsonValue() }));
  fc.assert(
    fc.property(
      history,
      text,
      fc.string({ unit: 'grapheme', maxLength: 100 }),
      fc.nat(),
      (messages, prompt, model, split) => {
        const bytes = Buffer.from(
          JSON.stringify({ messages, prompt, model, after: { model: 'fake' } }, null, split % 2).replaceAll('/', '\\/'),
        );
        const topLevel = new TopLevel();
        for (const part of [bytes.subarray(0, split % bytes.length), bytes.subarray(split % bytes.length)])
          topLevel.read(part);
        expect([topLevel.isDone, Object.fromEntries(topLevel.fields)]).toEqual([true, { model }]);
      },
    ),
    { seed: 20_261_220, numRuns: 500 },
  );
  expect(
    spendOf('gateway/v1/chat/completions', { model: 'm'.repeat(9000) }, { after: chatEnd({ completion_tokens: 5 }) })
      .model,
  ).toHaveLength(200);
});

const tokensOf = (spend) => [spend.input, spend.output].map((side) => side.tokens ?? side).concat(spend.input.accuracy);
const step = (input_tokens, output_tokens, more) => ({ input_tokens, output_tokens, ...more });

// prettier-ignore
test.for([
  ["Anthropic's iterations", 'api.anthropic.com/v1/messages', { type: 'message', usage: step(10, 2, { iterations: [step(9000, 80), step(10, 2)] }) }, [9010, 82, 'reported']],
  ["an advisor on another model", 'api.anthropic.com/v1/messages', { type: 'message', usage: step(10, 2, { iterations: [step(90, 8, { model: 'other' }), step(10, 2)] }) }, [100, 10, 'estimated']],
  ["Mistral's audio", 'api.mistral.ai/v1/audio/transcriptions', { usage: { prompt_tokens: 3, completion_tokens: 10, total_tokens: 313, prompt_tokens_details: { audio_tokens: 300 } } }, [303, 10, 'reported']],
  ['an image', 'api.openai.com/v1/images/generations', { data: [], usage: step(10, 4000, { total_tokens: 4010 }) }, [10, 4000, 'reported']],
  ['an image too large to hold', 'api.openai.com/v1/images/generations', { data: [{ b64_json: 'a'.repeat(3e6) }], usage: step(10, 4000) }, [10, 4000, 'reported']],
  ['a rerank', 'api.voyageai.com/v1/rerank', { data: [], usage: { total_tokens: 40 } }, [40, 0, 'reported']],
  ["Cohere's embeddings", 'api.cohere.com/v2/embed', { meta: { billed_units: { input_tokens: 7, image_tokens: 50 } } }, [57, 0, 'reported']],
  ["Vertex's predict", 'aiplatform.googleapis.com/v1/models/text-embedding-005:predict', { predictions: [4, 5].map((token_count) => ({ embeddings: { statistics: { token_count } } })) }, [9, 0, 'reported']],
  ["OpenAI's shape on Bedrock", 'bedrock-runtime.us-east-1.amazonaws.com/model/ai21.jamba/invoke', chatEnd({ completion_tokens: 8, total_tokens: 108 }), [100, 8, 'reported']],
  ['watsonx', 'eu-de.ml.cloud.ibm.com/ml/v1/text/generation', { results: [{ generated_text: 'a', input_token_count: 8, generated_token_count: 3 }] }, [8, 3, 'reported']],
  ['counts that do not add up', 'api.openai.com/v1/chat/completions', chatEnd({ completion_tokens: 8, total_tokens: 90 }), [100, 8, 'estimated']],
  ['a count that is not known', 'api.openai.com/v1/chat/completions', chatEnd({ completion_tokens: 8, dream_tokens: 5 }), [100, 8, 'estimated']],
  ['speech', 'api.deepgram.com/v1/speak', 'bytes', ['unknown', 'unknown', undefined]],
  ['a SageMaker endpoint', 'runtime.sagemaker.us-east-1.amazonaws.com/endpoints/a/invocations', { generated: 'a' }, ['unknown', 'unknown', undefined]],
  ['a model at Hugging Face', 'router.huggingface.co/hf-inference/a/b', { score: 1 }, ['unknown', 'unknown', undefined]],
])('the usage of %s', ([, url, after, expected]) => {
  expect(tokensOf(spendOf(url, { model: 'some-model' }, { after }))).toEqual(expected);
});

test('a search in Responses has its fee, and the newer hosts have their prices', () => {
  const usage = step(100, 10);
  const after = { object: 'response', usage, output: [{ type: 'web_search_call' }] };
  const chat = { after: chatEnd({ completion_tokens: 8 }) };
  expect([
    spendOf('api.openai.com/v1/responses', { model: 'gpt-4.1' }, { after }).costUsd,
    spendOf('api.together.ai/v1/chat/completions', { model: 'mistralai/Mixtral-8x7B-Instruct-v0.1' }, chat).costUsd,
    spendOf('bedrock-mantle.us-west-2.api.aws/v1/chat/completions', { model: 'mistral.voxtral-mini-3b-2507' }, chat)
      .costUsd,
  ]).toEqual([
    listed({ ...usage, web_searches: 1 }, 'gpt-4.1', 'openai'),
    listed(step(100, 8), 'mistralai/Mixtral-8x7B-Instruct-v0.1', 'together'),
    listed(step(100, 8), 'mistral.voxtral-mini-3b-2507', 'aws'),
  ]);
});

test('a call that runs no model is not counted, and one that may do more is never proven', () => {
  const { isProvenModelCall } = built('observe/llm/proof');
  const free = [
    'api.anthropic.com/v1/messages/count_tokens',
    'api.openai.com/v1/threads',
    'api.openai.com/v1/responses/input_tokens',
    'api.openai.com/v1/files',
  ];
  const counted = [
    'api.openai.com/v1/threads/thread_a/runs',
    'api.replicate.com/v1/predictions',
    'api.deepgram.com/v1/listen',
  ];
  const apiAt = (url) => apiOf(url.slice(url.indexOf('/')), url.split('/')[0]);
  expect(free.filter((url) => apiAt(url))).toEqual([]);
  expect(counted.map((url) => isProvenModelCall(apiAt(url), undefined))).toEqual([false, false, false]);
});

test('an event stream may end its lines in any of three ways, wherever its chunks are cut', () => {
  const { LineFramer } = built('observe/llm/framing');
  fc.assert(
    fc.property(fc.constantFrom('\n', '\r', '\r\n'), fc.integer({ min: 1, max: 9 }), (end, size) => {
      const seen = [];
      const framer = new LineFramer((json) => seen.push(json));
      const bytes = Buffer.from(['data: {"a":1}', '', 'data: {"b":', 'data: 2}', '', ''].join(end));
      for (let at = 0; at < bytes.length; at += size) framer.push(bytes.subarray(at, at + size));
      expect(seen).toEqual([{ a: 1 }, { b: 2 }]);
    }),
    { seed: 28 },
  );
});

const GEMINI = 'generativelanguage.googleapis.com/v1beta/models';

test.for([
  ['gemini-2.5-flash', 1],
  ['gemini-3.1-flash-lite', 2],
])("%s's two searches are billed as %i", ([modelVersion, searches]) => {
  const candidates = [{ groundingMetadata: { webSearchQueries: ['tides', 'tides today', ''] } }];
  const usageMetadata = { promptTokenCount: 100, candidatesTokenCount: 200 };
  const after = [{ candidates, usageMetadata, modelVersion }, { usageMetadata }];
  expect(spendOf(`${GEMINI}/${modelVersion}:streamGenerateContent`, {}, { after })).toMatchObject({
    output: reported(200),
    costUsd: listed({ input_tokens: 100, output_tokens: 200, web_searches: searches }, modelVersion, 'google'),
  });
});

test.for([
  ['claude-opus-4-6', expect.closeTo(6 * 0.0075 + 0.01, 9)],
  ['claude-opus-5', expect.closeTo(2 * 0.0075 + 0.01, 9)],
  ['claude-sonnet-4-5', undefined],
])("%s's fast mode has its own price, or none", ([model, costUsd]) => {
  const usage = { input_tokens: 1000, output_tokens: 100, speed: 'fast', server_tool_use: { web_search_requests: 1 } };
  const spend = spendOf('api.anthropic.com/v1/messages', { model }, { after: { type: 'message', usage } });
  expect([spend.output, spend.costUsd]).toEqual([reported(100), costUsd]);
});

test("Workers AI's answers are read, whole and streamed", () => {
  const model = '@cf/meta/llama-3.1-8b-instruct-fp8';
  const usage = { prompt_tokens: 40, completion_tokens: 9, total_tokens: 49 };
  for (const after of [
    { success: true, result: { response: 'Hi.', usage } },
    [{ response: 'Hi.' }, { response: '', usage }],
  ])
    expect(spendOf(`api.cloudflare.com/client/v4/accounts/a/ai/run/${model}`, {}, { after })).toMatchObject({
      model,
      input: reported(40),
      output: reported(9),
      costUsd: listed({ input_tokens: 40, output_tokens: 9 }, model, 'cloudflare'),
    });
});

test.for([
  ["a connector's tokens", { completion_tokens: 10, connector_tokens: 500, total_tokens: 610 }, 600],
  [
    'a cache that the prompt leaves out',
    { completion_tokens: 10, prompt_tokens_details: { cached_tokens: 900 }, total_tokens: 1010 },
    1000,
  ],
  [
    'more than the stated reasoning',
    { completion_tokens: 10, completion_tokens_details: { reasoning_tokens: 4 }, total_tokens: 410 },
    400,
  ],
])('what only the total includes is input: %s', ([, usage, input]) => {
  expect(
    spendOf('models.example/v1/chat/completions', {}, { after: chatEnd(usage, { model: 'house' }) }),
  ).toMatchObject({
    model: 'house',
    input: { tokens: input },
    output: { tokens: 10 },
  });
});

test('an embedding whose total is its only count has that as input', () => {
  const after = { usage: { prompt_tokens: 0, completion_tokens: 0, total_tokens: 12 } };
  const spend = spendOf('models.example/v1/embeddings', { model: 'house', input: 'a' }, { after });
  expect([spend.input.tokens, spend.output.tokens]).toEqual([12, 0]);
});

test('filling a context cache is input', () => {
  const after = { model: 'models/gemini-2.5-flash', usageMetadata: { totalTokenCount: 50_000 } };
  const api = { ...opaqueApiOf('google'), isPoll: true, needsUsage: true };
  expect(spendOf('generativelanguage.googleapis.com/v1beta/cachedContents', {}, { after, api })).toMatchObject({
    input: reported(50_000),
    costUsd: listed({ input_tokens: 50_000 }, 'gemini-2.5-flash', 'google'),
  });
});

test.for([
  ['under two names', chatEnd({ completion_tokens: 10, output_tokens: 30 })],
  [
    'in two places',
    chatEnd({ completion_tokens: 10 }, { x_groq: { usage: { prompt_tokens: 100, completion_tokens: 30 } } }),
  ],
])('two counts that disagree, %s, are an estimate', ([, after]) => {
  expect(spendOf('models.example/v1/chat/completions', { model: 'house' }, { after }).output).toEqual({
    tokens: 10,
    accuracy: 'estimated',
  });
});

test('an error with status 200 counts nothing, unless text came before it', () => {
  const error = { error: { message: 'Overloaded.' } };
  const spend = (after) => spendOf('openrouter.ai/api/v1/chat/completions', { model: 'openai/gpt-4.1' }, { after });
  expect([spend(error), spend([{ choices: [], ...error }]), spend([{ type: 'error' }])]).toEqual(
    Array(3).fill(undefined),
  );
  expect(spend([...deltas(5, { content: ' cat' }), error]).output.tokens).toBe(5);
});
