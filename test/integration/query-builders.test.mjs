import { expect, test } from 'vitest';
import { built, library } from '../support/paths.mjs';
import { sharedMariadb, sharedPostgres } from '../support/servers.mjs';

const postgres = sharedPostgres();
const mariadb = sharedMariadb();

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
