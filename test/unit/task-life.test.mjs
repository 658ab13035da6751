import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scene } from '../support/ledger.mjs';
import { built, ROOT } from '../support/paths.mjs';

const { MOVES, TaskLife } = built('ledger/task-life');
const { nextReview } = built('ledger/rules/closing');
const { mayBeAsleepOn } = built('ledger/rules/sleeps');

const SEEDED = { seed: 24, numRuns: 2000 };
const EDGES = Object.entries(MOVES).flatMap(([from, moves]) =>
  Object.entries(moves).map(([how, to]) => [from, how, to]),
);

test('the diagram in the docs has exactly the moves of the table', () => {
  const text = readFileSync(join(ROOT, 'docs/architecture.md'), 'utf8');
  const drawn = [...text.matchAll(/^ +(\w+) --> (\w+): (\w+)$/gm)].map(([, from, to, how]) => [from, how, to]);
  expect(drawn.toSorted()).toEqual(EDGES.toSorted());
});

test('whatever moves are tried, an ended task stays ended, kept work is never waste again, and a refused move changes nothing', () => {
  const made = new Set();
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...new Set(EDGES.map(([, how]) => how))), { maxLength: 12 }), (tried) => {
      const life = new TaskLife(0, 0);
      for (const how of tried) {
        const [from, wasKept, hadMade] = [life.state, life.isKept, life.hasMade(how)];
        if (life.move(how)) made.add([from, how, life.state].join());
        else expect([life.state, life.hasMade(how)]).toEqual([from, hadMade]);
        if (from === 'ended') expect(life.state).toBe('ended');
        if (wasKept)
          expect([life.isKept, ['orphan', 'held', 'background'].includes(life.state)]).toEqual([true, false]);
      }
    }),
    SEEDED,
  );
  expect(made).toEqual(new Set(EDGES.map((edge) => edge.join())));
});

test("whatever probes report, the gauges agree with the tasks' states, no task counts twice, and all ends at zero", () => {
  const VERBS = {
    tick: (task) => task.tick(),
    end: (task) => task.end('finished'),
    abort: (task) => task.end('aborted'),
    discard: (task) => task.discard(),
    pause: (task) => task.pause(),
    prove: (task) => task.prove(),
    share: (task) => task.share(),
    wait() {},
  };
  const opened = fc.record({
    mode: fc.constantFrom('running', 'ticking', 'unproven', 'flowing', 'held', 'queued'),
    target: fc.constantFrom('api', 'api', 'api', 'audit'),
  });
  const step = fc.tuple(fc.constantFrom(0, 20, 60, 700, 2500), fc.nat(), fc.constantFrom(...Object.keys(VERBS)));
  const seen = new Set();
  fc.assert(
    fc.property(fc.array(opened, { minLength: 1, maxLength: 4 }), fc.array(step, { maxLength: 15 }), (specs, steps) => {
      const s = scene({ quietMs: 500, watchMs: 3000 });
      const tasks = specs.map((spec) => s.open('http', spec));
      const gauges = () => [
        s.named('orphaned').length - s.named('orphanEnded').length,
        s.named('held').length - s.named('letGo').length,
      ];
      s.cancel();
      let time = 0;
      for (const [ms, index, verb] of steps) {
        s.at((time += ms));
        VERBS[verb](tasks[index % tasks.length]);
        const states = tasks.map(({ life }) => life.state);
        for (const state of states) seen.add(state);
        expect(gauges()).toEqual(['orphan', 'held'].map((state) => states.filter((one) => one === state).length));
        expect(tasks.map(({ isOpen }) => isOpen)).toEqual(
          states.map((state) => state !== 'ended' && state !== 'overdue'),
        );
      }
      for (const task of tasks) task.end('finished');
      s.at(time + 10_000);
      expect([gauges(), s.ledger.lingering.size]).toEqual([[0, 0], 0]);
      expect(s.request.cancellation.orphanCount).toBe(tasks.filter(({ isOrphan }) => isOrphan).length);
    }),
    SEEDED,
  );
  expect(seen).toEqual(new Set(Object.keys(MOVES).filter((state) => state !== 'background')));
});

test('a rule needs only its own small record', () => {
  const record = { cancelledAt: 0, graceEndsAt: 50, answeredAt: undefined, reacted: false, handler: 'unknown' };
  const timer = { mode: 'waiting', startedAt: -10, dueAt: 5000 };
  expect([record, { ...record, reacted: true }].map((one) => mayBeAsleepOn(one, timer, 10_000))).toEqual([true, false]);

  const idle = { ...record, tasks: [], closed: false, quietSince: 100, activeAt: 0 };
  const moment = { now: 200, deadline: 300_000, quietMs: 10_000, lingering: 1 };
  expect([true, false].map((responseEnded) => nextReview({ ...idle, responseEnded }, moment))).toEqual([200, 10_100]);
});

test('a stall leaves out only the idle time, and not the work within the grace period before it', () => {
  const life = new TaskLife(100, 100);
  life.lastWorkAt = 130;
  life.skipIdle(500);
  expect(life.accrue(600)).toBe(130);
});
