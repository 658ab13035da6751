// Draws small services from ordinary parts, disconnects from them at random moments, and holds stop mode to its guarantees.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { sharedPostgres } from '../support/servers.mjs';
import { ALL, SPARED, STOPPED, stopping } from '../support/stopping.mjs';

const postgres = sharedPostgres();

/** Each part wraps the rest of its route, and none of them has been written with a disconnect in mind. */
function service({ require, plain, upstream, sleep: pause, say }, { routes, port, table }) {
  const pool = new (require('pg').Pool)({ host: '127.0.0.1', port, user: 'postgres', max: 30 });
  const call = async (path, init) => (await fetch(`${upstream}${path}`, init)).text();
  const ask = () => call('/v1/chat/completions?ms=40', { method: 'POST', body: '{"model":"gpt-4.1","messages":[]}' });
  const [begun, flights, pollers] = [{ calls: [], rows: [] }, new Map(), new Map()];
  let [writes, running] = [0, 0];
  const write = () => call(`/write/${begun.calls.push(++writes) && writes}?ms=15`, { method: 'POST' });
  const insert = (db) => db.query(`insert into ${table} values ($1)`, [begun.rows.push(++writes) && writes]);
  const leaves = {
    model: ask,
    read: () => call('/read?ms=40'),
    query: async () => (await pool.query('select pg_sleep(0.04)')).command,
    child: () =>
      require('util')
        .promisify(require('child_process').execFile)('sleep', ['0.04'])
        .then(() => 'slept'),
  };
  const parts = {
    async pool(rest) {
      const client = await pool.connect();
      await client.query('select pg_sleep(0.01)');
      const result = await rest();
      client.release();
      return result;
    },
    async transaction(rest) {
      const client = await pool.connect();
      await client.query('begin');
      await insert(client);
      const result = await rest();
      await client.query('commit');
      client.release();
      return result;
    },
    flight: (rest, key) =>
      flights.get(key) ??
      flights
        .set(
          key,
          rest().finally(() => flights.delete(key)),
        )
        .get(key),
    async finally(rest) {
      const id = ++writes;
      let hasFailed = true;
      try {
        const result = await rest();
        hasFailed = false;
        return result;
      } finally {
        // On the way out of a success, this read is one like any other, and the write has not begun.
        if (hasFailed) begun.calls.push(id);
        await call('/read?ms=5');
        if (!hasFailed) begun.calls.push(id);
        await call(`/write/${id}`, { method: 'POST' });
      }
    },
    poller(rest, key) {
      const poll = () => call('/read').then(() => pollers.set(key, pollers.get(key) + 1));
      if (!pollers.has(key)) setInterval(poll, 100, pollers.set(key, 0));
      return rest();
    },
    async retry(rest) {
      for (let tries = 1; tries < 3; tries++) {
        try {
          return await rest();
        } catch {
          await pause(10);
        }
      }
      return rest();
    },
    write: async (rest) => (await Promise.all([write(), rest()]))[1],
    step: async (rest) => (await ask()) && rest(),
  };
  const created = pool.query(`create table ${table} (id int)`);
  plain(async (req, res) => {
    await created;
    if (req.url === '/state') {
      const lent = pool.totalCount - pool.idleCount;
      const { rows } = await pool.query(`select id from ${table} order by id`);
      return res.end(
        JSON.stringify({ running, lent, begun, rows: rows.map(({ id }) => id), polls: [...pollers.values()] }),
      );
    }
    const { around, leaf } = routes[req.url.slice(2)];
    const run = around.reduceRight((rest, part, depth) => () => parts[part](rest, `${req.url} ${depth}`), leaves[leaf]);
    running++;
    say(req.url);
    res.end(await run().finally(() => running--));
  });
}

const ANSWERS = { model: '{}', read: '{}', query: 'SELECT', child: 'slept' };
const PARTS = ['pool', 'transaction', 'flight', 'finally', 'poller', 'retry', 'write', 'step'];
const route = fc.record({
  around: fc.shuffledSubarray(PARTS, { maxLength: 3 }),
  leaf: fc.constantFrom('model', ...Object.keys(ANSWERS)),
});
const visit = fc.record({ afterMs: fc.nat(20), leavesAtMs: fc.option(fc.integer({ min: 1, max: 100 }), { freq: 3 }) });
const FIRST_SEED = Number(process.env.STOP_SEED ?? 1);

test.for(['llm', 'http', 'db', 'process,interval,stream', ALL, ALL].map((kinds, index) => [kinds, FIRST_SEED + index]))(
  'stopping %s, with seed %d: the process lives, pools refill, begun writes land, and clients who stay get their answers',
  async ([kinds, seed], context) => {
    // The bare routes make sure that there is something to stop.
    const bare = Object.keys(ANSWERS).map((leaf) => ({ around: [], leaf }));
    const routes = [...fc.sample(route, { seed, numRuns: 16, unbiased: true }), ...bare];
    const visits = fc.sample(visit, { seed, numRuns: routes.length * 8, unbiased: true });
    const data = { routes, port: await postgres(context), table: `writes_${seed}` };
    const host = await serve(service, { data, env: stopping(kinds) });
    const state = async () => JSON.parse(await host.get('/state'));
    await state();

    const wrong = [];
    async function visitAll(index, group) {
      // One who joins a flight that a stop has already doomed does see the failure, as the docs say.
      const isShared = routes[index].around.includes('flight');
      if (isShared) await host.until(async () => (await state()).running === 0);
      const arrived = () => host.said.filter((url) => url === `/r${index}`).length;
      const arrivals = arrived() + group.length;
      const clients = group.map(async ({ afterMs, leavesAtMs }) => {
        await sleep(afterMs);
        const own = new AbortController();
        const answering = host.get(`/r${index}`, own).catch((error) => error.name);
        if (leavesAtMs === null) {
          const answer = await answering;
          return answer === ANSWERS[routes[index].leaf] || wrong.push([routes[index], answer]);
        }
        if (isShared) await host.until(() => arrived() >= arrivals);
        await sleep(leavesAtMs);
        own.abort();
      });
      await Promise.all(clients);
    }
    for (const index of routes.keys()) {
      const own = visits.slice(index * 8, index * 8 + 8);
      // The first two come alone, so that a route is also hit cold.
      for (const group of [own.slice(0, 1), own.slice(1, 2), own.slice(2)]) await visitAll(index, group);
    }

    expect(wrong).toEqual([]);
    await expect.poll(state).toMatchObject({ running: 0, lent: 0 });
    const { begun, rows, polls } = await state();
    const landed = () => host.upstream.calls.filter(({ answered }) => answered).map(({ path }) => path);
    await expect.poll(() => begun.calls.filter((id) => !landed().includes(`/write/${id}`))).toEqual([]);
    expect(rows).toEqual(begun.rows);
    await expect.poll(async () => (await state()).polls.every((count, index) => count > polls[index])).toBe(true);
    expect(await host.metric('post_cancel_agent_errors_total')).toBe(0);
    expect([await host.metric(STOPPED), await host.metric(SPARED)]).not.toContain(0);
  },
);
