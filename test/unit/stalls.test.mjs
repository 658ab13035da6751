// Verdicts on an event loop that stalls, and on work that takes a while to stop.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scene } from '../support/ledger.mjs';

const SEEDED = { seed: 34, numRuns: 300 };
const stall = fc.integer({ min: 20, max: 3000 });
const workOf = (s) => s.request.cancellation.workMs;

/** Each turn of the event loop is held up for that long. Gives the time after the last. */
function turns(s, lengths, from = 0) {
  let time = from;
  for (const ms of lengths) s.stallUntil((time += ms)).at(time);
  return time;
}

test('a call that ends within four turns is no orphan and under the grace period of work, however long they take', () => {
  fc.assert(
    fc.property(fc.array(stall, { maxLength: 4 }), fc.constantFrom('aborted', 'finished'), (lengths, ending) => {
      const s = scene();
      const call = s.open('http');
      s.cancel();
      const time = turns(s.at(0), lengths);
      s.end(call.end(ending));
      expect([s.at(time + 20_000).orphans(), workOf(s) <= 50]).toEqual([[], true]);
      expect(s.total('stopped')).toBe(time);
    }),
    SEEDED,
  );
});

test('a call that outlasts six turns is an orphan for all of its time', () => {
  fc.assert(
    fc.property(fc.array(stall, { minLength: 6, maxLength: 30 }), (lengths) => {
      const s = scene();
      const call = s.open('http');
      s.cancel();
      const time = turns(s.at(0), lengths);
      s.end(call.end('finished'));
      expect([s.at(time + 20_000).orphans(), workOf(s), s.total('wasted')]).toEqual([['http'], time, time]);
    }),
    SEEDED,
  );
});

test.for([
  ['is another request', 0, [], 10],
  ['is its own code', 400, ['handler'], 400],
])('an answer comes after a stall whose cause %s', ([, ownMs, orphans, workMs]) => {
  const s = scene();
  s.cancel();
  s.at(0).stallUntil(400).end();
  s.request.cancellation.ran(ownMs, 0, 400);
  expect([s.at(20_000).orphans(), workOf(s)]).toEqual([orphans, workMs]);
});

test('a sleep is not excused by a stall that it overlaps', () => {
  const s = scene();
  const timer = Object.assign(s.open('timer', { mode: 'waiting', dueAt: 400 }), { operation: 'sleep' });
  s.cancel();
  s.end(timer.end('finished', s.at(0).stallUntil(450)));
  expect([s.at(20_000).orphans(), workOf(s)]).toEqual([['timer'], 450]);
});

test.for([
  ['is aborted 200 ms later', 'aborted', 200, []],
  ['is aborted 400 ms later', 'aborted', 400, ['db']],
  ['runs to its end 200 ms later', 'finished', 200, ['db']],
])('a query that is told at once to stop, and %s', ([, ending, at, orphans]) => {
  const s = scene();
  const query = s.open('db');
  s.cancel();
  query.tell();
  s.end(query.end(ending, s.at(at)));
  expect([s.at(20_000).orphans(), workOf(s), s.total('stopped')]).toEqual([orphans, orphans.length * at, at]);
});

test('a spawn waits with the query inside it, and a quick rollback after that is no work', () => {
  const s = scene();
  const spawn = s.open('spawn');
  const query = s.open('db', { parent: spawn });
  s.cancel();
  query.tell();
  query.end('aborted', s.at(120));
  spawn.end('aborted');
  s.end(s.open('db').end('finished', s.at(130)));
  expect([s.at(20_000).orphans(), workOf(s)]).toEqual([[], 0]);
});

test('after an abort, a slow call on the error path is an orphan, and so is a loop of calls that each time out', () => {
  const afterAbort = (play) => {
    const s = scene();
    const call = s.open('http');
    s.cancel();
    call.end('aborted');
    play(s.at(1));
    return s.at(20_000).orphans();
  };
  expect(afterAbort((s) => s.open('db').end('finished', s.at(200)))).toEqual(['db']);
  expect(
    afterAbort((s) => {
      for (let at = 30; at < 600; at += 30) s.open('db').end('aborted', s.at(at));
    }),
  ).toContain('db');
});

test.for([
  ['an error at 150 ms', true, 150, []],
  ['an error at 400 ms', true, 400, ['handler']],
  ['a good answer at 150 ms', false, 150, ['handler']],
])('a handler with no task that gives %s', ([, isError, at, orphans]) => {
  const s = scene();
  s.cancel();
  s.at(at).request.cancellation.answered(isError);
  s.request.cancellation.wrote();
  expect(s.at(20_000).orphans()).toEqual(orphans);
});

test.for([
  ['comes back', true, [[], 0, 0]],
  ['does not', false, [['http', 'db'], 12_000, 12_900]],
])('the verdict waits for a client that may resume, and that %s', ([, comesBack, figures]) => {
  const s = scene();
  const [short, long] = [s.open('http'), s.open('db')];
  s.cancel();
  s.request.cancellation.awaitClient();
  short.end('finished', s.at(900));
  expect(s.at(2000).orphans()).toEqual([]);
  if (comesBack) s.request.cancellation.clientCameBack();
  s.end(long.end('finished', s.at(12_000)));
  expect([s.at(30_000).orphans(), workOf(s), s.total('wasted')]).toEqual(figures);
});

test('a handler that has shown nothing by the watch limit is reported as held', () => {
  const s = scene();
  s.request.runs({ pending: true });
  s.cancel();
  expect([s.at(299_000).named('held').length, s.at(301_000).named('held').length]).toEqual([0, 1]);
});
