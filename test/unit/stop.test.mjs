import fc from 'fast-check';
import { expect, test } from 'vitest';
import { built } from '../support/paths.mjs';

const { coversRequest, coversTask, pauseBeforeRefusal } = built('stop/policy');
const SEEDED = { seed: 18, numRuns: 500 };
const KINDS = ['llm', 'http', 'db', 'process', 'interval', 'stream'];

test('whatever the settings, no write, kept or shared work is stopped, and after a write only LLM calls are', () => {
  const rarely = fc.nat(4).map((value) => value === 0);
  const task = fc.record({
    kind: fc.constantFrom(...KINDS, 'socket', 'timer'),
    canBeStopped: fc.boolean(),
    isWrite: rarely,
    isKept: rarely,
    isShared: rarely,
    followsWrite: fc.boolean(),
  });
  const stoppedKinds = new Set();
  fc.assert(
    fc.property(fc.subarray(KINDS), task, (kinds, facts) => {
      if (!coversTask({ kinds }, facts)) return;
      stoppedKinds.add(facts.kind);
      expect(facts).toMatchObject({ isWrite: false, isKept: false, isShared: false, canBeStopped: true });
      expect([kinds.includes(facts.kind), facts.followsWrite && facts.kind !== 'llm']).toEqual([true, false]);
    }),
    SEEDED,
  );
  expect(stoppedKinds).toEqual(new Set(KINDS));
});

test('only a named route is stopped, and not after a timeout or a normal close', () => {
  const rules = { namesRoute: (route) => route === '/chat' };
  const covered = (facts) =>
    coversRequest(rules, { route: '/chat', reason: 'client-gone', routeKept: false, ...facts });
  const changes = [{}, { route: '/other' }, { routeKept: true }, { reason: 'closed' }, { reason: 'timed-out' }];
  expect(changes.map((facts) => covered(facts))).toEqual([true, false, false, false, false]);
});

test('refusals slow down to one a second', () => {
  expect([0, 3, 4, 7, 8, 5000].map((count) => pauseBeforeRefusal(count))).toEqual([0, 0, 4, 256, 1000, 1000]);
});
