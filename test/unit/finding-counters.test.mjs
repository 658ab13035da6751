import fc from 'fast-check';
import { expect, test } from 'vitest';
import { built } from '../support/paths.mjs';

const { FindingCounters } = built('report/findings/counters');
const SEEDED = { seed: 17, numRuns: 300 };

const lineAt = (site, wastedMs, cause = 'no-signal') => ({
  route: '/a',
  kind: 'llm',
  target: 't',
  site,
  librarySite: null,
  cause,
  wastedMs,
});

test("the findings' counters never fall, and add up to the time, however it is shared out anew", () => {
  const step = fc.record({
    ms: fc.nat(1000),
    weights: fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1, maxLength: 4 }),
    cause: fc.constantFrom('write', 'query'),
  });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 12 }), (steps) => {
      const [counters, before] = [new FindingCounters(), new Map()];
      let totalMs = 0;
      for (const { ms, weights, cause } of steps) {
        totalMs += ms;
        const each = totalMs / weights.reduce((a, b) => a + b);
        const series = counters.read(weights.map((weight, line) => lineAt(`app.js:${line}`, weight * each, cause)));
        for (const { labels, value: seconds } of series) {
          expect(seconds).toBeGreaterThanOrEqual(before.get(labels.join()) ?? 0);
          before.set(labels.join(), seconds);
        }
        expect(series.reduce((sum, { value: seconds }) => sum + seconds, 0)).toBeCloseTo(totalMs / 1000);
      }
    }),
    SEEDED,
  );
});

test('at most 100 findings are exported, and a new leak is among them however small it is so far', () => {
  const counters = new FindingCounters();
  const old = Array.from({ length: 400 }, (_, line) => lineAt(`old.js:${line}`, 1e6));
  for (const line of old.slice(0, 200))
    expect(counters.read(old, (line.wastedMs += 1e6 * (old.indexOf(line) + 1))).length).toBeLessThanOrEqual(100);
  expect(counters.read([...old, lineAt('new.js:1', 5)]).map(({ labels }) => labels[3])).toContain('new.js:1');
});

test('scrapes that overlap give a finding’s time out once', async () => {
  const { findings } = built('report/findings/store');
  const { findingSeconds } = built('report/metrics/catalogue');
  const { refreshFindingMetrics } = built('report/metrics/findings');
  const place = { ...lineAt('app.js:1'), key: 'one' };
  const scrapes = [];
  for (let turn = 0; turn < 30; turn++) {
    findings.add(place, { causes: { 'no-signal': { count: 1, ms: 1000 } } });
    scrapes.push(refreshFindingMetrics());
    await new Promise(setImmediate);
  }
  await Promise.all(scrapes);
  await refreshFindingMetrics();
  expect([...findingSeconds.series.values()].map(({ values }) => values)).toEqual([[30]]);
});
