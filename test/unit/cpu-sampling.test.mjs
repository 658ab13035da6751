import { expect, test } from 'vitest';
import { built } from '../support/paths.mjs';

const { learnFrom, mayBurn } = built('observe/probes/platform/cpu/known');
const cancel = (route, cancelledAt, cpuMs = 0) => ({ request: { route }, cancelledAt, cpuMs });

test('a route whose leaks burn nothing is hooked twice a minute, until one of them burns', () => {
  const hooked = [];
  for (let at = 0; at < 70_000; at += 100) {
    if (mayBurn(cancel('/idle', at))) hooked.push(at);
    learnFrom(cancel('/idle', at));
  }
  expect(hooked.slice(99)).toEqual([9900, 30_000, 60_000]);
  expect([mayBurn(cancel('/idle', 70_000)), mayBurn(cancel('/other', 70_000))]).toEqual([false, true]);
  learnFrom(cancel('/idle', 70_000, 200));
  expect(mayBurn(cancel('/idle', 70_100))).toBe(true);
});
