// The arithmetic and the sealing of reports.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { built } from '../support/paths.mjs';

const { Bill, spendsAfter } = built('observe/chain/bill');
const { decode, encode, MAX_JSON_BYTES } = built('observe/chain/report');
const { Keys, seal, unseal } = built('observe/chain/seal');
const { Pace } = built('observe/llm/pace');

const SEEDED = { seed: 36, numRuns: 100 };
const reported = (tokens) => ({ tokens, accuracy: 'reported' });
const EVENT = Buffer.from('data: x\n\n');

/** Adds a stream of one token every `everyMs`, after a pause in which `reasoning` tokens were thought. */
function addStream(bill, { at, tokens, everyMs, model = 'm', pauseMs = everyMs, reasoning = 0 }) {
  const pace = new Pace(at);
  const times = Array.from({ length: tokens }, (_, token) => at + pauseMs + token * everyMs);
  for (const time of times) pace.add(EVENT, true, time);
  pace.endedAt = times.at(-1);
  const output = tokens + reasoning;
  const spend = (input) => ({
    provider: 'p',
    model,
    avoidable: 'yes',
    input: reported(input),
    output: reported(output),
    costUsd: (input + output) / 1e6,
  });
  bill.addCall(
    { pace, streams: true, unsentShare: reasoning / output, wholeSpend: () => spend(50), answerSpend: () => spend(0) },
    at,
    1e6,
  );
  return times;
}

const reportOf = ({ lines }) => ({ services: [{ service: 's', route: '/' }], wrote: false, isComplete: true, lines });
const sumOf = (spends, side) => spends.reduce((sum, spend) => sum + spend[side].tokens, 0);

describe('a bill', () => {
  const stream = fc.record({
    at: fc.integer({ min: 1, max: 5000 }),
    tokens: fc.integer({ min: 100, max: 500 }),
    everyMs: fc.integer({ min: 2, max: 30 }),
  });

  test('gives the tokens after any time within 3% of all, on a clock of its own, and within its size', () => {
    fc.assert(
      fc.property(
        fc.array(stream, { minLength: 1, maxLength: 12 }),
        fc.integer({ min: 0, max: 12_000 }),
        (streams, cancel) => {
          const bill = new Bill();
          const times = streams.flatMap((one) => addStream(bill, one));
          const json = encode(reportOf(bill), 0, 30_000);
          const spends = spendsAfter(decode(json, 70_000, 100_000).lines, 70_000 + cancel);
          expect(json.length).toBeLessThanOrEqual(MAX_JSON_BYTES);
          expect(Math.abs(sumOf(spends, 'output') - times.filter((time) => time > cancel).length)).toBeLessThan(
            0.03 * times.length,
          );
        },
      ),
      SEEDED,
    );
  });

  test('has the input, and exact counts, only for a cancel before the call', () => {
    const bill = new Bill();
    addStream(bill, { at: 1000, tokens: 100, everyMs: 10 });
    expect(spendsAfter(bill.lines, 999)).toMatchObject([{ input: reported(50), output: reported(100) }]);
    expect(spendsAfter(bill.lines, 1505)).toMatchObject([{ input: { tokens: 0 }, output: { accuracy: 'estimated' } }]);
    expect(spendsAfter(bill.lines, 2001)).toEqual([]);
  });

  test('puts reasoning that is not sent before the text', () => {
    const bill = new Bill();
    addStream(bill, { at: 0, tokens: 100, everyMs: 10, pauseMs: 4000, reasoning: 900 });
    const left = [2000, 4500].map((time) => sumOf(spendsAfter(bill.lines, time), 'output'));
    expect(left).toEqual([expect.closeTo(550, -1), expect.closeTo(50, -1)]);
  });

  test('of many models still fits, and loses no token', () => {
    const bill = new Bill();
    for (let at = 1; at <= 40; at++) addStream(bill, { at: at * 100, tokens: 100, everyMs: 5, model: `model-${at}` });
    const { lines, isComplete } = decode(encode(reportOf(bill), 0, 9000), 0, 9000);
    expect([sumOf(spendsAfter(lines, 0), 'output'), isComplete]).toEqual([4000, true]);
  });

  test.for([
    '',
    '{}',
    '[1,0,1,[],[]]',
    '[1,0,1,[["s","/"]],[["p","m",0,1,0,[[1,-5,0,0]]]]]',
    '[1,0,1,[["s","/"]],[["p","m",9,1,0,[]]]]',
  ])('%s is no report', (json) => expect(decode(json, 0, 1)).toBeUndefined());
});

describe('an ask', () => {
  const [KEY, NOW] = ['k'.repeat(16), 1.8e12];

  test('is read only with its key, and only for a while', () => {
    const { header } = new Keys([KEY]).ask(NOW);
    const readers = [
      [['other', KEY], NOW],
      [[KEY], NOW + 14 * 60_000],
      [['other'], NOW],
      [[KEY], NOW + 17 * 60_000],
    ];
    expect(readers.map(([keys, time]) => new Keys(keys).read(time, header) !== undefined)).toEqual([
      true,
      true,
      false,
      false,
    ]);
  });

  test('opens only its own report, and only unchanged', () => {
    const keys = new Keys([KEY]);
    const [ask, other] = [keys.ask(NOW), keys.ask(NOW)];
    const sealed = seal(new Keys([KEY]).read(NOW, ask.header), '["secret"]');
    const bytes = Buffer.from(sealed, 'base64url');
    expect([JSON.parse(unseal(ask, sealed)), unseal(other, sealed), bytes.includes('secret')]).toEqual([
      ['secret'],
      undefined,
      false,
    ]);
    for (const at of bytes.keys())
      expect(unseal(ask, Buffer.from(bytes.with(at, bytes[at] ^ 1)).toString('base64url'))).toBeUndefined();
  });
});
