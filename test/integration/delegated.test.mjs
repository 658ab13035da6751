import { expect, test } from 'vitest';
import { browserOptions } from '../support/browser.mjs';
import { serve } from '../support/host.mjs';
import { sharedMariadb, sharedPostgres, sharedRedis } from '../support/servers.mjs';
import { built, library } from '../support/paths.mjs';
import { expectClean, HELD, inApp, ROOMY, workOf } from '../support/twins.mjs';

const [postgres, mariadb, redis] = [sharedPostgres(), sharedMariadb(), sharedRedis()];

test.for(['playwright-core', 'puppeteer-core'])(
  'a page in a browser that %s shares is charged to its line, and closing it is no alarm',
  async (name, context) => {
    const host = await serve(
      async ({ require, plain, upstream }, data) => {
        const driver = require(data.name);
        const browser = await (driver.chromium ?? driver).launch({ ...data.options, pipe: true });
        plain(async (req, res) => {
          const page = await browser.newPage();
          if (req.url === '/closes') res.on('close', () => page.close());
          await page.goto(`${upstream}/hold`).catch(() => {});
          res.end();
        });
      },
      // Closing a page takes a while.
      { data: { name, options: browserOptions(context) }, env: { POSTCANCEL_GRACE_MS: 1500 } },
    );
    await host.leave('/closes');
    await expectClean(host, '/closes');
    await host.leave('/renders');
    await host.reaches('orphaned_tasks', { kind: 'browser' }, 1);
    host.upstream.release();
    const workMs = await workOf(host, '/renders');
    const findings = await host.findings();
    expect(findings).toMatchObject([{ kind: 'browser', operation: 'goto', cause: 'browser', count: 1, site: inApp }]);
    expect(findings[0].wastedMs).toBeGreaterThan(workMs * 0.8);
  },
);

test.for(['pg-cursor', 'mysql2'])(
  'the unread rows of %s are held at their line, with no time',
  async (name, context) => {
    const port = await (name === 'mysql2' ? mariadb : postgres)(context);
    const host = await serve(
      async ({ require, plain, ready, closed }, data) => {
        const options = { host: '127.0.0.1', port: data.port, user: 'postgres' };
        plain(async (req, res) => {
          let close;
          if (data.name === 'mysql2') {
            const connection = require('mysql2').createConnection({ ...options, database: 'information_schema' });
            await connection.promise().connect();
            const rows = connection.query("select repeat('a', 999) from COLLATIONS a, COLLATIONS b").stream();
            await require('node:events').once(rows, 'readable');
            close = () => connection.destroy();
          } else {
            const client = new (require('pg').Client)(options);
            await client.connect();
            const cursor = client.query(new (require('pg-cursor'))('select * from generate_series(1, 999)'));
            await cursor.read(10);
            close = () => cursor.close();
          }
          await closed(res, setTimeout(ready, 100));
          if (req.url === '/closes') await close();
          res.end();
        });
      },
      { data: { name, port }, env: ROOMY },
    );
    for (const path of ['/closes', '/leaves']) await host.leave(path);
    await host.reaches(HELD, { route: '/leaves' }, 1);
    expect(await host.findings()).toMatchObject([{ cause: 'open-cursor', held: true, wastedMs: 0, site: inApp }]);
    await expectClean(host, '/closes');
  },
);

test.for([
  ['knex', 'pg'],
  ['knex', 'mysql2'],
  ['kysely', 'pg'],
  ['kysely', 'mysql2'],
])(
  'withSignal cancels a query of %s on %s, also in a transaction or a full pool',
  async ([builder, driver], context) => {
    const { withSignal, isCancel } = built('index');
    const isPg = driver === 'pg';
    const connection = { host: '127.0.0.1', port: await (isPg ? postgres : mariadb)(context), user: 'postgres' };
    const { Kysely, MysqlDialect, PostgresDialect, sql } = library('kysely');
    const dialect = () =>
      isPg
        ? new PostgresDialect({ pool: new (library('pg').Pool)({ ...connection, max: 2 }) })
        : new MysqlDialect({ pool: library('mysql2').createPool({ ...connection, connectionLimit: 2 }) });
    const isKnex = builder === 'knex';
    const db = isKnex
      ? library('knex')({ client: driver, connection, pool: { min: 0, max: 2 } })
      : new Kysely({ dialect: dialect() });
    const run = (on, text) =>
      isKnex
        ? on.raw(text).then((got) => got.rows ?? got[0])
        : sql
            .raw(text)
            .execute(on)
            .then(({ rows }) => rows);
    const inTransaction = (on, fn) => (isKnex ? on.transaction(fn) : on.transaction().execute(fn));
    const slow = `select ${isPg ? 'pg_' : ''}sleep(50) as ${builder}`;
    const active = isPg
      ? `select 1 from pg_stat_activity where state = 'active' and query = '${slow}'`
      : `select 1 from information_schema.processlist where info = '${slow}'`;
    const watcher = library('knex')({ client: driver, connection });
    const running = () => watcher.raw(active).then((got) => (got.rows ?? got[0]).length);

    const left = new AbortController();
    const tied = withSignal(db, left.signal);
    expect(await run(tied, 'select 1 as one')).toEqual([{ one: 1 }]);
    const failures = [run(tied, slow), inTransaction(tied, (trx) => run(trx, slow))].map((query) =>
      query.catch((error) => error),
    );
    await expect.poll(running).toBe(2);
    failures.push(run(tied, slow).catch((error) => error));
    const untied = run(db, 'select 2 as two');
    left.abort();
    expect((await Promise.all(failures)).map((error) => isCancel(error, left.signal))).toEqual([true, true, true]);
    expect([await untied, await running()]).toEqual([[{ two: 2 }], 0]);
    expect(left.signal.reason.message).not.toContain('select');
    await Promise.all([db.destroy(), watcher.destroy()]);
  },
);

test("Redis's reads are those that its server flags as read-only", async (context) => {
  const { isRedisRead } = built('observe/sql/redis-commands');
  const client = new (library('ioredis'))(await redis(context), '127.0.0.1');
  const commands = await client.command().finally(() => client.disconnect());
  const named = (flag, isRead) =>
    commands
      .filter(([name, , flags]) => flags.includes(flag) && isRedisRead(name.toUpperCase()) === isRead)
      .map(([name]) => name);
  expect([named('readonly', false), named('write', true), named('readonly', true).length > 70]).toEqual([[], [], true]);
});

test('a POST that only reads is not advised as a write, and is still not stopped without proof', async () => {
  const calls = {
    '/reads/search': ['/books/_search', '{"query":{"match_all":{}}}'],
    '/reads/clickhouse': ['/?query_id=1', 'SELECT uniq(id) FROM visits'],
    '/reads/any-path': ['/api', '{"query":"{ books { title } }"}'],
    '/writes/document': ['/books/_doc', '{"query":"tides"}'],
    '/writes/clickhouse': ['/?query_id=1', 'INSERT INTO totals SELECT count() FROM visits'],
    '/writes/any-path': ['/api', '{"query":"mutation { lend }"}'],
  };
  const host = await serve(
    ({ plain, upstream }, data) =>
      plain(async ({ url }, res) => {
        const [path, body] = data[url];
        await fetch(`${upstream}${path}${path.includes('?') ? '&' : '?'}ms=900`, { method: 'POST', body });
        res.end();
      }),
    { data: calls, env: { POSTCANCEL_STOP: '/*', POSTCANCEL_STOP_KINDS: 'http' } },
  );
  for (const route of Object.keys(calls)) await host.leave(route);
  await host.work(6);
  const writes = (await host.findings()).map(({ route, cause }) => [route, cause === 'write']);
  expect(Object.fromEntries(writes)).toEqual(
    Object.fromEntries(Object.keys(calls).map((route) => [route, route.startsWith('/writes')])),
  );
  expect(host.upstream.calls.filter(({ aborted }) => aborted)).toEqual([]);
});
