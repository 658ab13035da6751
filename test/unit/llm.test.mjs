import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { FORMATS, streamOf } from '../support/llm-formats.mjs';
import { built } from '../support/paths.mjs';
import { scratchFolder } from '../support/processes.mjs';
import { countTokens, SAMPLES, textOf, tokensOf } from '../support/real-text.mjs';

const { Allowance } = built('observe/llm/allowance');
const { Answer } = built('observe/llm/answer');
const { estimateTokens } = built('observe/llm/estimate');
const { readEvent } = built('observe/llm/events');
const { readPriceFile } = built('observe/llm/price-file');
const { Prompt } = built('observe/llm/prompt');
const { providerOf } = built('observe/llm/providers');
const { apiOf } = built('observe/llm/recognise');
const { Tally } = built('observe/llm/tally');

const SEEDED = { seed: 20_261_220, numRuns: 100 };
const TOKENS = [...tokensOf(textOf(SAMPLES.prose[1])).slice(40, 138), ' né', '語'];

/** The real allowance goes by the clock. This one lets each body take so many steps. */
function allowSteps(steps) {
  vi.spyOn(Allowance.prototype, 'spend').mockImplementation(function (_worth, isFree, step) {
    this.steps = (this.steps ?? 0) + 1;
    this.isSpent ||= !isFree && this.steps > steps;
    if (!this.isSpent) step();
    return !this.isSpent;
  });
}

beforeEach(() => allowSteps(Infinity));

function read(type, [before, after], cuts = [], encoding = undefined) {
  const answer = new Answer(type, encoding);
  for (const [bytes, afterCancel] of [
    [before, false],
    [after, true],
  ]) {
    const edges = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).toSorted((a, b) => a - b), bytes.length];
    for (let index = 1; index < edges.length; index++)
      answer.push(bytes.subarray(edges[index - 1], edges[index]), afterCancel);
  }
  answer.finish();
  answer.catchUp();
  return { readable: answer.readable, input: answer.tally.usage().input, ...answer.tally.outputAfterCut(1) };
}

describe.for(Object.keys(FORMATS))('%s', (name) => {
  const format = FORMATS[name];
  const stream = streamOf(format, TOKENS, 40, { input: 50 });

  test('gives the tokens after the cancel within 3 in 100, and the same wherever its bytes are split', () => {
    const whole = read(format.type, stream);
    expect(whole).toMatchObject({ readable: true, input: 50, accuracy: 'reported' });
    expect(Math.abs(whole.tokens - 60)).toBeLessThanOrEqual(3);
    fc.assert(
      fc.property(
        fc.array(fc.nat(), { maxLength: 200 }),
        (cuts) => void expect(read(format.type, stream, cuts)).toEqual(whole),
      ),
      SEEDED,
    );
  });

  test.for([false, true])('past the CPU budget, counts bytes and says so (usage withheld: %s)', (withheld) => {
    allowSteps(0);
    const stream = streamOf(format, Array(5000).fill(' cat'), 2000, { input: 50, withheld });
    const { tokens, ...rest } = read(format.type, stream);
    expect(rest).toMatchObject({ readable: true, accuracy: 'estimated', ...(!withheld && { input: 50 }) });
    expect(Math.abs(tokens / 3000 - 1)).toBeLessThan(name === 'responses' ? 0.12 : 0.05);
  });

  test('never throws or gives a nonsense figure for damaged bytes', () => {
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 20 });
    fc.assert(
      fc.property(
        damage,
        fc.nat(),
        fc.constantFrom(undefined, 'gzip', 'br', 'unheard-of'),
        (flips, length, encoding) => {
          const [before, after] = stream.map((bytes) => Buffer.from(bytes));
          for (const [place, byte] of flips) after[place % after.length] = before[place % before.length] = byte;
          const { tokens } = read(format.type, [before, after.subarray(0, length % (2 * after.length))], [], encoding);
          expect(Number.isInteger(tokens) && tokens >= 0).toBe(true);
        },
      ),
      SEEDED,
    );
  });

  test('counts an answer that comes in one piece whole', () => {
    const body = Buffer.from(JSON.stringify(format.whole(TOKENS.join(''), { input: 50, output: 100 }), null, 2));
    expect(read('application/json', [body.subarray(0, 30), body.subarray(30)])).toEqual({
      readable: true,
      input: 50,
      tokens: 100,
      accuracy: 'reported',
    });
  });
});

test.for([
  ['gzip', zlib.createGzip],
  ['deflate', zlib.createDeflate],
  ['br', zlib.createBrotliCompress],
])('a stream compressed with %s is cut in the right place', async ([encoding, create]) => {
  const [before, after] = streamOf(FORMATS.chat, TOKENS, 40, { input: 50 });
  const compressor = create();
  compressor.write(before);
  await new Promise((resolve) => compressor.flush(resolve));
  const head = compressor.read();
  const tail = Buffer.concat(await compressor.end(after).toArray());
  expect(read('text/event-stream', [head, tail], [7, 99], encoding)).toMatchObject({
    tokens: 60,
    accuracy: 'reported',
  });
});

test('a stream too long to hold is parsed as it flows, and loses nothing', () => {
  const tokens = Array(30_000).fill(' cat');
  const stream = streamOf(FORMATS.chat, tokens, 29_000, { input: 50 });
  expect(stream[0].length).toBeGreaterThan(4e6);
  expect(read('text/event-stream', stream, [1e6, 2e6, 3e6])).toMatchObject({ readable: true, tokens: 1000 });
});

test('a whole answer that was not parsed still has the exact usage that its last events state', () => {
  allowSteps(0);
  const stream = Buffer.concat(streamOf(FORMATS.anthropic, Array(5000).fill(' cat'), 0, { input: 50 }));
  const answer = new Answer('text/event-stream');
  answer.push(stream, false);
  answer.finish();
  answer.catchUp();
  expect([answer.tally.usage().input, answer.tally.wholeOutput()]).toEqual([
    50,
    { tokens: 5000, accuracy: 'reported' },
  ]);
});

test('parsing asks the budget, and once refused gives up on that body and counts it', () => {
  vi.restoreAllMocks();
  const take = vi.spyOn(built('base/budget').extras, 'take').mockReturnValue(false);
  const [allowance, step, { drops }] = [new Allowance(), vi.fn(), built('base/diagnostics/drops')];
  const taken = [true, false, true].map((isFree) => allowance.spend('tokens', isFree, step));
  take.mockRestore();
  expect([taken, step.mock.calls.length, drops.get('parsing')]).toEqual([[true, false, false], 1, 1]);
});

test('what is held is limited by the buffers that it pins, and a sliver of a large one is copied', () => {
  const { Held } = built('observe/llm/held');
  const [held, large] = [new Held(), Buffer.alloc(50e6, 'a')];
  expect([held.add(large.subarray(7, 10)), held.text()]).toEqual([true, 'aaa']);
  let views = 0;
  while (held.add(Buffer.alloc(64 * 1024).subarray(0, 1))) views++;
  held.release();
  expect(views).toBeLessThanOrEqual(512);
});

test('missing usage is an estimate, and an unknown format is unreadable, not zero', () => {
  expect(read('text/event-stream', streamOf(FORMATS.chat, TOKENS, 40, { withheld: true }))).toMatchObject({
    tokens: 60,
    accuracy: 'estimated',
    input: undefined,
  });
  for (const body of ['data: {"novel":"shape"}\n\n', '<html>', `{"choices":[],"padding":"${'x'.repeat(3e6)}"}`]) {
    expect(read('application/json', [Buffer.alloc(0), Buffer.from(body)]).readable).toBe(false);
  }
});

test('any JSON at all is read without a throw', () => {
  const keys = fc.constantFrom(
    'choices',
    'usage',
    'type',
    'delta',
    'message',
    'content',
    'candidates',
    'done',
    'output',
    'response',
    'toString',
    'usageMetadata',
  );
  const { json } = fc.letrec((tie) => ({
    json: fc.oneof(
      { maxDepth: 4 },
      fc.jsonValue({ maxDepth: 1 }),
      fc.array(tie('json')),
      fc.dictionary(keys, tie('json')),
    ),
  }));
  fc.assert(
    fc.property(json, (value) => void expect(typeof (readEvent(value)?.text ?? '')).toBe('string')),
    { ...SEEDED, numRuns: 2000 },
  );
});

test('hidden reasoning counts only as far as it fell after the cancel', () => {
  const tokensAfter = (textBeforeCut) => {
    const tally = new Tally();
    if (textBeforeCut) tally.add({ text: ' a' });
    tally.cut();
    for (let token = textBeforeCut ? 1 : 0; token < 10; token++) tally.add({ text: ' a' });
    tally.add(readEvent({ usageMetadata: { candidatesTokenCount: 10, thoughtsTokenCount: 1000 } }));
    return tally.outputAfterCut(0.25);
  };
  expect([tokensAfter(true), tokensAfter(false)]).toEqual([
    { tokens: 9, accuracy: 'reported' },
    { tokens: 260, accuracy: 'estimated' },
  ]);
});

test('a long answer is parsed over many turns of the event loop, to the same figures', async () => {
  const stream = streamOf(FORMATS.chat, Array(3000).fill(' word'), 2900, { input: 50 });
  const answer = new Answer('text/event-stream');
  for (const [index, bytes] of stream.entries()) answer.push(bytes, index > 0);
  answer.finish();
  let turns = 0;
  for (; !answer.isCaughtUp; turns++) await new Promise(setImmediate);
  expect(turns).toBeGreaterThan(stream[0].length / 40_000);
  expect(answer.tally.outputAfterCut(1)).toEqual({ tokens: 100, accuracy: 'reported' });
});

test('a text that is too long to read whole is still estimated within a tenth, with prose and code in it', () => {
  const text = Object.values(SAMPLES).flat().map(textOf).join('\n');
  expect(text.length).toBeGreaterThan(100_000);
  expect(Math.abs(estimateTokens(text) / countTokens(text) - 1)).toBeLessThan(0.1);
});

test.for(Object.values(SAMPLES).flat())('the estimate for %s is within a tenth of a real tokeniser', (file) => {
  expect(Math.abs(estimateTokens(textOf(file)) / countTokens(textOf(file)) - 1)).toBeLessThan(0.1);
});

test("a prompt's model is its own key, even in a body too large to hold, and an image is not counted as text", () => {
  const quoted = new Prompt();
  quoted.add(
    JSON.stringify({
      messages: [{ role: 'user', content: ['say "model": "fake"', `data:image/png;base64,${'A'.repeat(9000)}`] }],
      model: 'real',
    }),
  );
  expect(quoted.facts().model).toBe('real');
  expect(quoted.estimate()).toBeLessThan(20);
  const huge = new Prompt();
  huge.add(JSON.stringify({ messages: ['word '.repeat(1e6)], model: 'last' }));
  expect([huge.facts(), huge.estimate()]).toMatchObject([{ model: 'last' }, undefined]);
  expect(huge.facts().fields.has('messages')).toBe(true);
});

test.for([
  ['/openai/deployments/prod/chat/completions?api-version=1', 'openai', 'prod'],
  ['/v1beta/models/gemini-2.5-flash:streamGenerateContent?alt=sse&key=secret', 'google', 'gemini-2.5-flash'],
  [
    '/model/arn%3Aaws%3Abedrock%3Aus-east-1%3A123456789012%3Ainference-profile%2Fus.amazon.nova-pro-v1%3A0/converse',
    'bedrock',
    'us.amazon.nova-pro-v1:0',
  ],
  ['/gateway/v1/messages?beta=true', 'anthropic', undefined],
  ['/v1/messages/count_tokens', undefined, undefined],
  ['/search?q=/chat/completions', undefined, undefined],
])('the path %s is of the family %s', ([path, family, model]) => {
  expect([apiOf(path)?.family, apiOf(path)?.model]).toEqual([family, model]);
});

test('the host names the provider where it can', () => {
  const hosts = ['api.groq.com', 'x.openai.azure.com', 'notgroq.com'];
  expect(hosts.map((host) => providerOf(host, 'openai', 'llama').name)).toEqual(['groq', 'azure', 'openai-compatible']);
});

describe('the price file', () => {
  const TABLE = JSON.stringify(
    { 'café-*': { input: 1, output: '2.50' }, 'café-large': { Input: 3, output: 4, cached_input: 0.3 } },
    null,
    2,
  );
  function load(bytes) {
    const file = join(scratchFolder(), 'prices.json');
    writeFileSync(file, bytes);
    return readPriceFile(file);
  }

  test.for([
    ['UTF-8', TABLE],
    ['UTF-8 with a mark and CRLF', `\uFEFF${TABLE.replaceAll('\n', '\r\n')}\r\n`],
    ['UTF-16LE', Buffer.from(`\uFEFF${TABLE}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\uFEFF${TABLE}`, 'utf16le').swap16()],
    ['UTF-16LE with no mark', Buffer.from(TABLE, 'utf16le')],
  ])('is read as %s', ([, bytes]) => {
    const { overrides, problems } = load(bytes);
    expect(problems).toEqual([]);
    expect(overrides.find(({ matches }) => matches('café-large'))).toMatchObject({
      input: 3,
      output: 4,
      cachedInput: 0.3,
    });
    expect(overrides.find(({ matches }) => matches('café-small'))).toMatchObject({
      input: 1,
      output: 2.5,
      cachedInput: 1,
    });
  });

  test('loses only its bad entries, and names them', () => {
    const { overrides, problems } = load(
      '{"good":{"input":1,"output":2},"comma":{"input":"1,5","output":2},"typo":{"input":1,"ouput":2}}',
    );
    expect(overrides).toHaveLength(1);
    expect(problems).toEqual([
      expect.stringMatching(/"comma".*input is "1,5"/),
      expect.stringMatching(/"typo".*Did you mean output/),
    ]);
  });

  test.for(['', '[1]', '{"a":', Buffer.from(TABLE, 'latin1')])(
    'that is %j is one problem that names the file',
    (bytes) => {
      expect(load(bytes)).toEqual({ overrides: [], problems: [expect.stringContaining('prices.json cannot be used')] });
    },
  );
});
