import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scene } from '../support/ledger.mjs';

test('for any calls, the figures are those of the definitions', () => {
  const call = fc.record({ start: fc.nat(3000), length: fc.integer({ min: 1, max: 3000 }), kept: fc.boolean() });
  fc.assert(
    fc.property(fc.array(call, { maxLength: 12 }), fc.nat(3000), (calls, halfCancel) => {
      const cancel = halfCancel + 0.5;
      const s = scene();
      const steps = [
        [cancel, s.cancel],
        ...calls.flatMap(({ start, length, kept }) => {
          let task;
          return [
            [start, () => (task = s.open('http', { target: kept ? 'audit' : 'api' }))],
            [start + length, () => task.end('finished')],
          ];
        }),
      ];
      for (const [time, step] of steps.toSorted((a, b) => a[0] - b[0])) step(s.at(time));
      s.at(20_000);

      const spans = calls.map(({ start, length, kept }) => ({
        from: Math.max(start, cancel),
        to: start + length,
        start,
        kept,
      }));
      const waste = spans.filter(({ kept, to }) => !kept && to > cancel);
      const orphans = waste.filter(({ to }) => to > cancel + 50);
      let [keptMs, keptUntil] = [0, 0];
      for (const { from, to } of spans.filter(({ kept }) => kept).toSorted((a, b) => a.from - b.from)) {
        keptMs += Math.max(0, to - Math.max(from, keptUntil));
        keptUntil = Math.max(keptUntil, to);
      }
      expect(s.named('closed').map(({ subject }) => subject.workMs)).toEqual([
        Math.max(0, ...waste.map(({ to }) => to - cancel)),
      ]);
      expect([s.named('orphaned').length, s.named('orphanEnded').length]).toEqual([orphans.length, orphans.length]);
      expect(s.total('wasted')).toBeCloseTo(orphans.reduce((sum, { from, to }) => sum + to - from, 0));
      expect(s.total('kept')).toBeCloseTo(keptMs);
      expect(
        s
          .named('stopped')
          .map(({ amount }) => amount)
          .toSorted(),
      ).toEqual(
        waste
          .filter(({ start }) => start < cancel)
          .map(({ to }) => to - cancel)
          .toSorted(),
      );
      expect([s.ledger.lingering.size, s.alarms.size]).toEqual([0, 0]);
    }),
    { seed: 20_261_220, numRuns: 500 },
  );
});

test('a request has one outcome, whichever comes first', () => {
  const s = scene();
  s.cancel();
  s.cancel();
  s.ledger.complete(s.request);
  expect([s.named('cancelled').length, s.named('completed').length]).toEqual([1, 0]);
});

test('a task that ends exactly at the grace period is no orphan', () => {
  const s = scene();
  const [inTime, late] = [s.open('http'), s.open('db')];
  s.cancel();
  inTime.end('finished', s.at(50));
  late.end('finished', s.at(50.1));
  expect(s.orphans()).toEqual(['db']);
});

test('the record closes at once after end(), after the quiet period without it, and at the watch limit at the latest', () => {
  const closedAt = (play) => {
    const s = scene();
    const task = s.open('http');
    s.cancel();
    play(s.at(100), task);
    return s
      .at(400_000)
      .named('closed')
      .map(({ at, subject }) => [at, subject.workMs]);
  };
  expect(closedAt((s, task) => s.end(task.end('finished')))).toEqual([[100, 100]]);
  expect(closedAt((_, task) => task.end('finished'))).toEqual([[10_100, 100]]);
  expect(closedAt(() => {})).toEqual([[300_000, 300_000]]);
});

test('a task that outlives the watch limit expires once, and the rest of its time still reaches the counter', () => {
  const s = scene({ watchMs: 2000 });
  const task = s.open('http');
  s.cancel();
  task.end('finished', s.at(5000));
  s.end();
  s.at(6000);
  expect(s.named('stopped').map(({ subject, amount }) => [subject.ending, amount])).toEqual([['expired', 2000]]);
  expect([s.orphans(), s.total('wasted'), s.named('orphanEnded').length]).toEqual([['http'], 5000, 1]);
});

test('a spawn, the call inside it and what outlives it are one orphan, whose time counts once', () => {
  const s = scene();
  const spawn = s.open('spawn');
  const inner = s.open('http', { parent: spawn });
  s.cancel();
  spawn.end('finished', s.at(200));
  inner.end('finished', s.at(500));
  expect([s.orphans(), s.total('wasted')]).toEqual([['spawn'], 500]);
});

test('a query that carries on its pool wait is one orphan, and a wait that leads nowhere ends when it was granted', () => {
  const s = scene();
  const [carried, dropped] = [s.open('db'), s.open('db')];
  s.cancel();
  s.at(200);
  carried.pause();
  dropped.pause();
  expect(carried.resume()).toBe(true);
  carried.end('finished', s.at(300));
  expect(dropped.resume()).toBe(false);
  expect([s.orphans(), s.total('wasted')]).toEqual([['db', 'db'], 500]);
});

test('a timer is work only if its firing leads to some', () => {
  const outcome = (leadsTo) => {
    const s = scene();
    const timer = s.open('timer', { mode: 'waiting', dueAt: 60_000 });
    s.cancel();
    timer.end('finished', s.at(60_000));
    leadsTo(s);
    return [s.at(100_000).orphans(), s.request.cancellation.workMs];
  };
  expect(outcome(() => {})).toEqual([[], 0]);
  expect(outcome((s) => s.end())).toEqual([['timer'], 60_000]);
  expect(outcome((s) => s.open('http').end('finished', s.at(60_100)))).toEqual([['http'], 60_100]);
});

test('answering once kept work is done is not waste', () => {
  const s = scene();
  const audit = s.open('http', { target: 'audit' });
  s.cancel();
  s.end(audit.end('finished', s.at(900)));
  expect([s.at(1000).orphans(), s.request.cancellation.workMs, s.total('kept')]).toEqual([[], 0, 900]);
});

test('an answer that is late only because the event loop was is no orphan of its own', () => {
  const orphansAfter = (wait) => {
    const s = scene();
    const call = s.open('http');
    s.request.runs({ pending: true });
    s.cancel();
    call.end('finished', s.at(400));
    s.end(wait(s.at(401)));
    return s.at(2000).orphans();
  };
  expect(orphansAfter((s) => s.stallUntil(700))).toEqual(['http']);
  expect(orphansAfter((s) => s.stallUntil(550).at(551).stallUntil(700).at(701))).toEqual(['http']);
  expect(orphansAfter((s) => s.at(700))).toEqual(['http', 'handler']);
  expect(orphansAfter((s) => s.stallUntil(550).at(700))).toEqual(['http', 'handler']);
});

test('twice as many records as 10,000 are each reviewed half as often, and lose no time', () => {
  const s = scene({ maxLingering: Infinity });
  for (let other = 1; other < 20_000; other++) s.ledger.lingering.add({});
  const call = s.open('http');
  s.cancel();
  s.at(5000);
  expect(s.named('wasted').map(({ at }) => at)).toEqual([51, 2051, 4051]);
  call.end('finished');
  expect(s.total('wasted')).toBe(5000);
});

test('a connection that is still held when the record closes is reported, and is not work', () => {
  const s = scene();
  const [returned] = [s.open('db', { mode: 'held' }), s.open('db', { mode: 'held' })];
  s.end(s.cancel());
  returned.end('finished', s.at(20));
  expect(
    s
      .at(20_000)
      .named('held')
      .map(({ at }) => at),
  ).toEqual([10_000]);
  expect([s.orphans(), s.request.cancellation.workMs]).toEqual([[], 0]);
});

test('after a good answer, opening a connection is background work only once a query follows', () => {
  const { ledger, request, open, total, ...time } = scene();
  const [alone, carriedOn] = [open('db'), open('db')].map((task) => Object.assign(task, { operation: 'connect' }));
  ledger.complete(request);
  time.at(300);
  alone.end('finished');
  expect(total('background')).toBe(0);
  carriedOn.operation = 'INSERT';
  time.at(500);
  carriedOn.end('finished');
  expect(total('background')).toBe(500);
});

test('more held things than one slice of the sweep takes are all seen to be let go', () => {
  const { open, cancel, named, ...time } = scene({ maxLingering: 1000 });
  let isHeld = true;
  for (let held = 0; held < 900; held++)
    open('listener', { mode: 'held' }).watcher = { poll: (task) => isHeld || task.end('finished') };
  cancel();
  time.at(20_000);
  expect([named('held').length, named('letGo').length]).toEqual([900, 0]);
  isHeld = false;
  time.at(21_100);
  expect(named('letGo')).toHaveLength(900);
});

test("a watcher's fault is reported, its task is forgotten, and the sweeping of what is held goes on", () => {
  const s = scene();
  let poll = () => {};
  const hold = () => (s.open('listener', { mode: 'held' }).watcher = { poll: (task) => poll(task) });
  s.cancel(hold());
  s.at(20_000);
  poll = () => expect.unreachable('a fault');
  expect(s.at(21_100).named('watcherFailed')).toHaveLength(1);
  poll = () => {};
  hold();
  s.at(40_000);
  poll = (task) => task.end('finished');
  expect(s.at(41_100).named('letGo')).toHaveLength(2);
});

test.for([
  ['returns at once is no orphan, though other requests hold up the event loop', false, []],
  ['goes on to answer much later is an orphan', true, ['handler']],
])('after a stop, a handler that %s', ([, goesOn, orphans]) => {
  const s = scene();
  const handler = { pending: true };
  s.request.handlers = [handler];
  const call = s.open('llm');
  s.cancel();
  s.at(1).request.cancellation.unwinds();
  call.end('aborted');
  if (goesOn) s.at(700).end();
  handler.becomes('settled');
  s.stallUntil(700).at(20_000);
  expect([s.orphans(), s.named('closed')[0].subject.workMs]).toEqual([orphans, goesOn ? 700 : 1]);
});

test('a handler that is collected is held from the quiet period until the watch limit, and is no work', () => {
  const s = scene();
  const handler = { pending: true };
  s.request.runs(handler);
  s.cancel();
  expect(s.at(15_000).named('closed')).toEqual([]);
  handler.becomes('collected');
  const [{ subject: held }, { subject: record }] = ['held', 'closed'].map((name) => s.at(15_001).named(name)[0]);
  expect([held.kind, record.workMs, record.handler, s.orphans()]).toEqual(['handler', 0, 'pending', []]);
  expect([s.at(299_000).named('letGo').length, s.at(302_000).named('letGo').length]).toEqual([0, 1]);
});

test('a request that stays open lets go of settled handlers and of timers that have fired, and keeps the rest', () => {
  const s = scene();
  const [settled, pending, timer] = [{ pending: false }, { pending: true }, { isOver: false, open() {} }];
  for (const handler of [settled, pending]) s.request.runs(handler);
  s.request.defer(timer);
  s.ledger.tidyLater(s.request);
  expect([s.at(1001).request.handlers, s.request.hasTimer, s.alarms.size]).toEqual([[pending], true, 1]);
  timer.isOver = true;
  expect(s.at(2002).alarms.size).toBe(0);
});

test("a stop's error that takes several slow turns to become an answer is no orphan", () => {
  const s = scene();
  const call = s.open('llm');
  s.cancel();
  s.at(1).request.cancellation.unwinds();
  call.end('aborted');
  s.at(2).stallUntil(120).end();
  s.at(20_000);
  expect(s.orphans()).toEqual([]);
});
