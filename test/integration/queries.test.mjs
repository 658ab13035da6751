import { once } from 'node:events';
import net from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { LATENCIES, ORPHANS, serve } from '../support/host.mjs';
import { built, library } from '../support/paths.mjs';
import { listen, until } from '../support/processes.mjs';
import { sharedMariadb, sharedPostgres } from '../support/servers.mjs';

const { withSignal } = built('index');
const [postgres, mariadb] = [sharedPostgres(), sharedMariadb()];
const OLD = './old/node_modules/';

const pg = (from, more) => ({
  port: postgres,
  pool: (port, max) => new (library(`${from}pg`).Pool)({ host: '127.0.0.1', port, user: 'postgres', max, ...more }),
  borrow: (pool) => pool.connect(),
  sleep: (seconds) => `select pg_sleep(${seconds})`,
  value: ({ rows }) => Object.values(rows[0])[0],
  sleeping: "select count(*)::int from pg_stat_activity where state = 'active' and query like 'select pg_sleep(60%'",
});
const mysql = (from) => ({
  port: mariadb,
  pool: (port, connectionLimit) =>
    library(`${from}mysql2/promise`).createPool({ host: '127.0.0.1', port, user: 'root', connectionLimit }),
  borrow: (pool) => pool.getConnection(),
  sleep: (seconds) => `select sleep(${seconds})`,
  value: ([rows]) => Object.values(rows[0])[0],
  sleeping: "select count(*) from information_schema.processlist where info like 'select sleep(60%'",
});

/** Passes connections on. Any after the first waits, in both directions, until the test lets it through. */
async function slowProxy(port) {
  let open;
  const gate = new Promise((resolve) => (open = resolve));
  const proxy = { connections: 0, open };
  proxy.port = await listen(
    net.createServer(async (near) => {
      near.on('error', () => {});
      if (++proxy.connections > 1) await gate;
      near.pipe(net.connect(port, '127.0.0.1').on('error', () => {})).pipe(near);
    }),
  );
  return proxy;
}

describe.for([
  ['pg', pg('')],
  ['pg 8.11', pg(OLD)],
  ['pg over TLS', pg('', { ssl: { rejectUnauthorized: false } })],
  ['mysql2', mysql('')],
  ['mysql2 3.6', mysql(OLD)],
])('withSignal on %s', ([, driver]) => {
  function poolOf(port, size) {
    const pool = driver.pool(port, size);
    pool.on('error', () => {});
    onTestFinished(() => void pool.end().catch(() => {}));
    return pool;
  }

  async function scene(context, size) {
    const port = await driver.port(context);
    const observer = poolOf(port, 1);
    const sleeping = (count) => until(async () => driver.value(await observer.query(driver.sleeping)) === count);
    return { port, pool: poolOf(port, size), sleeping, stop: new AbortController() };
  }

  test('cancels every query of a full pool, and the one that waits for it, and leaves the pool usable', async (context) => {
    const { pool, sleeping, stop } = await scene(context, 10);
    const db = withSignal(pool, stop.signal);
    expect(driver.value(await db.query('select 7'))).toBe(7);
    const outcomes = Array.from({ length: 11 }, (_, index) =>
      db[index % 2 && db.execute ? 'execute' : 'query'](driver.sleep(60)).catch((error) => error),
    );
    await sleeping(10);
    stop.abort();
    expect(await Promise.all(outcomes)).toEqual(Array(11).fill(stop.signal.reason));
    await sleeping(0);
    await expect(db.query('select 1')).rejects.toBe(stop.signal.reason);
    expect(await Promise.all(outcomes.map(() => pool.query(driver.sleep(0.01))))).toHaveLength(11);
  });

  test("a cancel that arrives after its query has ended never hits the connection's next user", async (context) => {
    const port = await driver.port(context);
    const proxy = await slowProxy(port);
    const [pool, observer, stop] = [poolOf(proxy.port, 1), poolOf(port, 1), new AbortController()];
    const connection = await driver.borrow(pool);
    const first = withSignal(connection, stop.signal)
      .query(driver.sleep(0.1))
      .catch(() => {});
    const next = connection.query(driver.sleep(0.5));
    stop.abort();
    await until(() => proxy.connections === 2);
    // By the server's clock the first query is over, and the next would be running.
    await observer.query(driver.sleep(0.25));
    proxy.open();
    await first;
    expect(driver.value(await next)).toBeFalsy();
    connection.release();
  });

  test("takes a waiting query off a shared connection, and leaves the other user's alone", async (context) => {
    const { pool, stop } = await scene(context, 1);
    const connection = await driver.borrow(pool);
    let otherEnded = false;
    const other = connection.query(driver.sleep(0.5)).finally(() => (otherEnded = true));
    const waiting = withSignal(connection, stop.signal).query(driver.sleep(60));
    stop.abort();
    await expect(waiting).rejects.toBe(stop.signal.reason);
    expect(otherEnded).toBe(false);
    expect(driver.value(await other)).toBeFalsy();
    expect(driver.value(await connection.query('select 7'))).toBe(7);
    connection.release();
  });

  test("passes on the query's own error, and runs to the end if the cancel cannot be sent", async (context) => {
    const port = await driver.port(context);
    const server = net.createServer((near) => {
      server.close();
      near.pipe(net.connect(port, '127.0.0.1')).pipe(near.on('error', () => {}));
    });
    const [pool, stop] = [poolOf(await listen(server), 1), new AbortController()];
    await expect(withSignal(pool, stop.signal).query('nonsense')).rejects.toThrow(/syntax/);
    const connection = await driver.borrow(pool);
    await connection.query('select 1');
    const write = withSignal(connection, stop.signal).query(
      driver.port === postgres ? driver.sleep(0.2) : 'do sleep(0.2)',
    );
    stop.abort();
    await expect(write).resolves.toBeDefined();
    connection.release();
  });
});

test('withSignal says what it takes', async () => {
  const { signal } = new AbortController();
  const [callbacks, pool] = [library('mysql2').createPool({}), new (library('pg').Pool)()];
  expect(() => withSignal(callbacks, signal)).toThrow(/\.promise\(\)/);
  expect(() => withSignal(pool)).toThrow(/AbortSignal/);
  expect(() => withSignal(pool, signal).query('select 1', () => {})).toThrow(/no callback/);
});

test.for(['pg', 'mysql2', 'Knex', 'Drizzle', 'Sequelize', 'postgres.js'])(
  'a query that the handler itself cancels on the server does not end the process: %s',
  async (way, context) => {
    const port = await (way === 'mysql2' ? mariadb : postgres)(context);
    const host = await serve(
      ({ require, plain, ready, say }, { name, options }) => {
        const { currentScope, isCancel } = require('postcancel');
        const sleep = name === 'mysql2' ? 'select benchmark(1e12, md5(1)) union select 1' : 'select pg_sleep(61)';
        const pool = () =>
          name === 'mysql2' ? require('mysql2/promise').createPool(options) : new (require('pg').Pool)(options);
        const query =
          {
            Knex: () => require('knex')({ client: 'pg', connection: options }).raw(sleep),
            Drizzle: () => require('drizzle-orm/node-postgres').drizzle(pool()).execute(sleep),
            Sequelize: () =>
              new (require('sequelize'))({
                ...options,
                username: options.user,
                dialect: 'postgres',
                logging: false,
              }).query(sleep),
            'postgres.js': () => require('postgres').default(options).unsafe(sleep),
          }[name] ?? (() => pool().query(sleep));
        const admin = pool();
        async function running() {
          const found = await admin.query(
            name === 'mysql2'
              ? "select id from information_schema.processlist where info like 'select benchmark%'"
              : "select pid as id from pg_stat_activity where state = 'active' and query like 'select pg_sleep(61%'",
          );
          return (found.rows ?? found[0])[0]?.id ?? running();
        }
        plain(async (req, res) => {
          if (req.url === '/alive') return res.end('alive');
          const { signal } = currentScope();
          running().then((id) => {
            signal.onabort = () =>
              admin.query(name === 'mysql2' ? `kill query ${id}` : `select pg_cancel_backend(${id})`);
            ready();
          });
          await query().then(say, (error) => {
            setImmediate(() => say(isCancel(error)));
            throw error;
          });
        });
      },
      { data: { name: way, options: { host: '127.0.0.1', port, user: way === 'mysql2' ? 'root' : 'postgres' } } },
    );
    await host.leave();
    await expect.poll(() => host.said).toEqual([true]);
    expect(await host.get('/alive')).toBe('alive');
  },
);

describe.for(['Drizzle', 'Knex', 'postgres.js'])('a lazy query from %s', (way) => {
  function service({ require, plain, ready, say }, { name, port }) {
    const { currentScope, instrumentScope, keep, runScope } = require('postcancel');
    const options = { host: '127.0.0.1', port, user: 'postgres' };
    const db = {
      Drizzle: () => require('drizzle-orm/node-postgres').drizzle(new (require('pg').Pool)(options)),
      Knex: () => require('knex')({ client: 'pg', connection: options }),
      'postgres.js': () => require('postgres').default(options),
    }[name]();
    const method = { Drizzle: 'execute', Knex: 'raw', 'postgres.js': 'unsafe' }[name];
    function query() {
      const lazy = db[method]('select pg_sleep(0.4)');
      const { then } = lazy;
      // oxlint-disable-next-line unicorn/no-thenable -- shows where the library's own is called
      return Object.assign(lazy, { then: (...args) => ready(say(currentScope().name)) ?? then.apply(lazy, args) });
    }
    const Theirs = instrumentScope(
      class {
        spawn(_, fn) {
          return fn();
        }
        cancel() {}
      },
    );
    const routes = {
      '/keep': () => keep('save', query),
      '/spawn': () => currentScope().spawn('read', query),
      '/theirs': () => new Theirs().spawn('read', query),
      '/runScope': () => runScope('step', query),
      '/run': () => currentScope().child('child').run(query),
    };
    plain(async (req, res) => res.end(void (await routes[req.url]())));
  }

  test('runs inside its keep, spawn or scope', async (context) => {
    const host = await serve(service, { data: { name: way, port: await postgres(context) } });
    for (const path of ['/runScope', '/run']) await host.get(path);
    expect(host.said).toEqual(['step', 'child']);
    await host.leave('/keep');
    await host.expectNoWaste();
    expect(await host.metric('post_cancel_kept_seconds_total')).toBeGreaterThan(0.1);
    for (const path of ['/spawn', '/theirs']) await host.leave(path);
    await host.work(3);
    expect([await host.metric(ORPHANS, { kind: 'spawn' }), await host.metric(ORPHANS)]).toEqual([2, 2]);
  });
});

test('the agent sees a query that withSignal cancelled as aborted, and not as an orphan', async (context) => {
  const host = await serve(
    async ({ require, plain, ready }, port) => {
      const { currentScope, withSignal: tied } = require('postcancel');
      const pool = new (require('pg').Pool)({ host: '127.0.0.1', port, user: 'postgres' });
      await pool.query('select 1');
      plain(() => tied(pool, currentScope().signal).query('select pg_sleep(62)', void setImmediate(ready)));
    },
    { data: await postgres(context) },
  );
  const socket = net.connect(host.port, '127.0.0.1');
  await host.started(() => socket.write('GET / HTTP/1.1\r\nHost: test\r\n\r\n'));
  await once(socket.destroy(), 'close');
  await host.work();
  expect([await host.metric(LATENCIES, { kind: 'db', outcome: 'aborted' }), await host.metric(ORPHANS)]).toEqual([
    1, 0,
  ]);
});
