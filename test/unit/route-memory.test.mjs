import fc from 'fast-check';
import { beforeEach, expect, test } from 'vitest';
import { built } from '../support/paths.mjs';

const { MAX_ROUTE_FACTS, RouteTable } = built('base/route-memory');
const { drops } = built('base/diagnostics/drops');
const { laterRequestEnded, noteStarted, wasStartedOnce } = built('observe/tasks/started-once');

beforeEach(() => drops.clear());

test('a request that did without shows that a thing was started once, and a second start takes that back', () => {
  const request = (startedAt, more) => ({
    method: 'GET',
    route: '/a',
    currentRoute: () => '/a',
    status: 200,
    startedAt,
    ...more,
  });
  const task = { request: request(10), kind: 'interval', target: 'setInterval', mode: 'ticking', startedAt: 11 };
  noteStarted(task);
  for (const other of [request(5), request(20, { status: 401 }), request(20, { method: 'POST' })])
    laterRequestEnded(other);
  expect(wasStartedOnce(task)).toBe(false);
  laterRequestEnded(request(20));
  expect(wasStartedOnce(task)).toBe(true);
  noteStarted({ ...task, startedAt: 30 });
  expect(wasStartedOnce(task)).toBe(false);
});

test('below the limit, a table is a map by route and key', () => {
  const step = fc.tuple(fc.boolean(), fc.constantFrom('/a', '/b'), fc.constantFrom('', 'x'), fc.nat());
  fc.assert(
    fc.property(fc.array(step), (steps) => {
      const [table, model] = [new RouteTable(), new Map()];
      for (const [sets, route, key, value] of steps) {
        if (sets) model.set(route + key, table.set(route, key, value));
        else model.delete(route + key, table.delete(route, key));
        expect([table.get(route, key), table.size]).toEqual([model.get(route + key), model.size]);
      }
    }),
    { seed: 1 },
  );
  expect(drops.get('routes')).toBeUndefined();
});

test('all tables share one limit, which drops the stalest fact first and a lasting one last, and counts each', () => {
  const [harm, hints, flood] = [new RouteTable(), new RouteTable(), new RouteTable()];
  for (let at = 0; at < MAX_ROUTE_FACTS; at++) flood.set(`/early/${at}`, '', true);
  harm.set('/pay', 'llm', true, true);
  hints.set('/stale', '', true);
  drops.clear();
  for (let at = 0; at < MAX_ROUTE_FACTS; at++) {
    flood.set(`/${at}`, '', true);
    if (at % 100 === 0) hints.set('/renewed', '', true);
  }
  expect([harm.get('/pay', 'llm'), hints.get('/renewed'), hints.get('/stale')]).toEqual([true, true, undefined]);
  expect(harm.size + hints.size + flood.size).toBe(MAX_ROUTE_FACTS);
  expect([drops.get('routes'), harm.hasLostAny, hints.hasLostAny]).toEqual([MAX_ROUTE_FACTS + 1, false, true]);
});
