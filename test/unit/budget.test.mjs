import fc from 'fast-check';
import { expect, test } from 'vitest';
import { built } from '../support/paths.mjs';

const { Budget } = built('base/budget');
const { drops } = built('base/diagnostics/drops');
const WORTHS = ['sample', 'detail', 'lead'];
const affordable = (budget, time) => WORTHS.filter((worth) => budget.take(worth, time));

test('in a storm the least useful extras go first, the loss of detail is counted, and they all come back', () => {
  const budget = new Budget();
  const before = drops.get('detail') ?? 0;
  budget.charge('sample', 1e6);
  expect([affordable(budget, 0), drops.get('detail') ?? 0]).toEqual([['detail', 'lead'], before]);
  budget.charge('detail', 1e6);
  expect([affordable(budget, 0), drops.get('detail')]).toEqual([['lead'], before + 1]);
  budget.charge('lead', 1e6);
  expect([affordable(budget, 0), affordable(budget, 1000), affordable(budget, 100_000)]).toEqual([
    [],
    ['lead'],
    WORTHS,
  ]);
});

test('all extras together never get more than a second and a hundredth of the time since', () => {
  const step = fc.tuple(fc.constantFrom(...WORTHS), fc.nat(2000), fc.nat(300));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
      const budget = new Budget();
      let [time, spent] = [0, 0];
      for (const [worth, wait, ms] of steps) if (budget.take(worth, (time += wait), ms)) spent += ms;
      expect(spent).toBeLessThanOrEqual(1000 + time / 100);
    }),
    { seed: 29 },
  );
});
