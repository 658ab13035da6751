import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { built } from '../support/paths.mjs';

const { excessCalls, excessCpu } = built('check/excess');
const { compare } = built('check/controls');
const { harmsToWrites, mayDifferByIds } = built('check/leftovers');

const SEEDED = { seed: 25, numRuns: 300 };
const IDLE = { fromMs: 0, toMs: 1000 };
const WATCHED = { fromMs: 1300, toMs: 2150 };
const call = (startMs, ms, more) => ({
  kind: 'http',
  target: 'api',
  operation: 'GET',
  subject: [],
  site: null,
  startMs,
  endMs: startMs + ms,
  ...more,
});

describe('calls beyond those of the idle service', () => {
  test('a steady poller is never one, whatever its period, phase and length', () => {
    const poller = fc.tuple(fc.integer({ min: 20, max: 900 }), fc.nat(99), fc.nat(99));
    fc.assert(
      fc.property(poller, ([period, phase, share]) => {
        const calls = Array.from({ length: 120 }, (_, at) => call((at + phase / 100) * period, (period * share) / 100));
        const seen = calls.filter(({ startMs }) => startMs < WATCHED.toMs);
        expect(excessCalls(seen, IDLE, WATCHED, 50)).toEqual([]);
      }),
      SEEDED,
    );
  });

  test('a new call is one exactly when it outlasts the budget, and only its time after the disconnect counts', () => {
    fc.assert(
      fc.property(fc.nat(300), fc.nat(800), (before, after) => {
        const found = excessCalls([call(1300 - before, before + after)], IDLE, WATCHED, 50);
        expect(found.map(({ ms }) => ms)).toEqual(after > 50 ? [after] : []);
      }),
      SEEDED,
    );
  });

  test.for([
    ['three quick late calls are', [1400, 1500, 1600].map((at) => call(at, 1)), 1],
    ['two are not', [1400, 1500].map((at) => call(at, 1)), 0],
    ["a long one among a poller's is", [...[0, 250, 500, 750, 1500].map((at) => call(at, 90)), call(1200, 700)], 1],
    ['kept work is not', [call(1200, 900, { isKept: true })], 0],
  ])('%s', ([, calls, count]) => expect(excessCalls(calls, IDLE, WATCHED, 50)).toHaveLength(count));
});

test('CPU is in excess only well above its idle load', () => {
  const reading = (atMs, ms) => ({ atMs, used: new Map([['ffmpeg', ms]]) });
  const excess = (idleLoad, load) =>
    excessCpu(
      [reading(0, 0), reading(1000, 1000 * idleLoad)],
      [reading(2000, 5000), reading(3000, 5000 + 1000 * load)],
    );
  fc.assert(
    fc.property(fc.nat(30), (percent) => {
      expect(excess(percent / 100, percent / 100 + 0.05)).toEqual([]);
      expect(excess(percent / 100, percent / 100 + 0.5)).toMatchObject([{ target: 'ffmpeg', ms: 500 }]);
    }),
    SEEDED,
  );
});

const answer = (text, more) => ({
  end: 'whole',
  status: 200,
  bytes: text.length,
  body: Buffer.from(text),
  ms: 9,
  ...more,
});

test.for([
  ['another answer of about that length', answer('a different reply of a like size'), 'pass'],
  ['the start of the usual answer', answer('the usual answer, with'), 'fail'],
  ['a 429', answer('', { status: 429 }), 'fail'],
  ['no answer', answer('', { end: 'open', status: null }), 'fail'],
  ['a body that breaks off', answer('the usual answer, with all its words', { end: 'broken' }), 'fail'],
])('a control that gets %s', ([, got, verdict]) => {
  const usual = answer('the usual answer, with all its words');
  expect(compare('after', got, { beside: usual, after: usual }).verdict).toBe(verdict);
});

test.for([
  ["one of the request's two writes", [{ isChecked: true }, { isChecked: true }], [{ isChecked: true }], [], 1],
  ["a worker loop's only write", [{}], [], [], 1],
  ['a flush that the idle service makes too', [{}], [], [{}], 0],
  ['one of many log shipments', [{}, {}], [{}], [], 0],
])('a rehearsal that misses %s', ([, unstopped, stopped, earlier, lost]) => {
  const writes = (list) => list.map((more) => call(0, 1, { operation: 'POST', ...more }));
  const run = (made) => ({ made: writes(made), earlier: writes(earlier) });
  expect(harmsToWrites(run(unstopped), run(stopped))).toHaveLength(lost);
});

describe('writes are compared by what they leave behind', () => {
  const file = (operation, path, from) => ({ kind: 'file', operation, subject: path.split('/'), file: { path, from } });
  const put = (path) => ({ operation: 'PUT', subject: path.split('/') });
  const run = (...made) => ({ made: made.map((one, at) => call(at, 0, { isChecked: true, ...one })), earlier: [] });
  const saved = (name) => [file('write', name), file('rename', 'chat', name), file('unlink', name)];

  test.for([
    ['a save through a temporary name', saved('a'), saved('b'), []],
    ['a save that is not renamed', saved('a'), [file('write', 'a')], [/lost/, /left behind/]],
    ['the second of two saves', [...saved('a'), ...saved('b')], saved('c'), [/2 times without the stop, and 1/]],
    ['a scratch folder', [file('writeFile', 'x/a'), file('rm', 'x'), file('unlink', 'x/a')], [], []],
    ['a lock file', [file('write', 'lock'), file('unlink', 'lock')], [file('write', 'lock')], [/left behind/]],
    ['the removal of an older file', [file('unlink', 'old')], [], [/lost/]],
  ])('%s', ([, unstopped, stopped, harms]) =>
    expect(harmsToWrites(run(...unstopped), run(...stopped))).toEqual(harms.map((one) => expect.stringMatching(one))),
  );

  test.for([
    ['another id', 'orders/c/commit', 0],
    ['another action', 'orders/c/rollback', 1],
  ])('a second run tells whether a path has %s', ([, path, harms]) => {
    const [first, second, stopped] = ['orders/a/commit', 'orders/b/commit', path].map((one) => run(put(one)));
    expect([mayDifferByIds(first, stopped), mayDifferByIds(first, first)]).toEqual([true, false]);
    expect(harmsToWrites(first, stopped, second)).toHaveLength(harms);
  });
});
