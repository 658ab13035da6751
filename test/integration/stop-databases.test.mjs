// Stop mode beside pools and transactions, on real servers.
import { execFileSync } from 'node:child_process';
import { chmodSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import { describe, expect, test } from 'vitest';
import { serve } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { accepts, freePort, listen, needs, scratchFolder, start, until } from '../support/processes.mjs';
import { sharedMariadb, sharedPostgres } from '../support/servers.mjs';
import { paths, service, SPARED, STOPPED, stopping } from '../support/stopping.mjs';

const [postgres, mariadb] = [sharedPostgres(), sharedMariadb()];

const DRIVERS = {
  pg: (port) => `const at = { host: '127.0.0.1', port: ${port}, user: 'postgres' };
    const pool = new (require('pg').Pool)({ ...at, max: 1 }), borrow = () => pool.connect(), SLEEP = 'select pg_sleep(30)';
    const single = new (require('pg').Client)(at); single.connect();
    const query = (sql) => single.query(sql), LOCK = ['select pg_advisory_lock(7)', 'select pg_advisory_unlock(7)'];`,
  mysql2: (port) => `const at = { host: '127.0.0.1', port: ${port}, user: 'root' };
    const pool = require('mysql2/promise').createPool({ ...at, connectionLimit: 1 }), borrow = () => pool.getConnection(), SLEEP = 'select sleep(30)';
    const single = require('mysql2').createConnection(at);
    const query = (sql) => single.promise().query(sql), LOCK = ["select get_lock('a', 0)", "select release_lock('a')"];`,
};
const NEXT = "if (req.url === '/next') return pool.query('select 1').then(() => res.end('done'));";

describe.for([
  ['pg', postgres],
  ['mysql2', mariadb],
])('with %s', ([driver, server]) => {
  const startWith = async (context, kinds, handler) =>
    serve(service(`${NEXT} ${handler}`, DRIVERS[driver](await server(context))), { env: stopping(kinds) });

  test.for([
    ['holds-connection', 'const client = await borrow()', 'client.release()'],
    ['in-transaction', "await query('begin')", "await query('commit')"],
    ['in-transaction', 'await query(LOCK[0])', 'await query(LOCK[1])'],
  ])(
    'a model call is spared as %s between `%s` and `%s`, and stopped after that',
    async ([reason, take, give], context) => {
      const handler = `${take}; if (req.url === '/early') ${give}; await ask(); if (req.url === '/late') ${give}; res.end(say('given back'));`;
      const host = await startWith(context, 'llm', handler);
      await host.leave('/early');
      await host.reaches(STOPPED, {}, 1);
      await host.leave('/late');
      await host.reaches(SPARED, { route: '/late', reason }, 1);
      host.upstream.release();
      await host.until(() => host.said.length > 0);
      expect([paths(host), await host.get('/next')]).toEqual([['hold-body cut', 'hold-body'], 'done']);
    },
  );

  test('a wait for the pool is not failed, since it may be for a write', async (context) => {
    const handler = `const client = await borrow(ready());
      if (req.url === '/holds') await call('/hold', 'POST');
      else say(await client.query('set ' + (SLEEP.includes('pg') ? "application_name = 'a'" : '@a = 1')).then(() => 'written'));
      res.end('', client.release());`;
    const host = await startWith(context, 'db', handler);
    const holding = await host.started(() => [host.get('/holds')], 2);
    await host.leave('/writes');
    await host.reaches(SPARED, { kind: 'db', reason: 'unproven' }, 1);
    host.upstream.release();
    await Promise.all(holding);
    await expect.poll(() => host.said).toEqual(['written']);
  });

  test('if a stopped read skips its release, the pool refills, and that place is stopped no more', async (context) => {
    const handler = `const client = await borrow(); setTimeout(ready, 100);
      if (req.url === '/careful') await client.query(SLEEP).finally(() => client.release());
      else await client.query(SLEEP), client.release();`;
    const host = await startWith(context, 'db', handler);
    for (const path of ['/careful', '/careless', '/careful']) {
      await host.leave(path);
      expect(await host.get('/next')).toBe('done');
    }
    expect(await host.metric(STOPPED)).toBe(3);
    await host.reaches('post_cancel_stop_switched_off_total', { route: '/careless' }, 1);
    expect(host.logs.filter(({ msg }) => msg.includes('skipped the release'))).toHaveLength(1);
  });

  test('a callback that throws its error does not break the connection for the next request', async (context) => {
    const handler = `if (req.url === '/single') return void single.query('select 1', (error) => res.end(String(error)));
      const check = (error) => { if (error) throw error; };
      setTimeout(ready, 100);
      single.query(SLEEP, (error) => check(error, single.query('select nonsense', check)));`;
    const host = await startWith(context, 'db', handler);
    for (let round = 1; round <= 3; round++) {
      await host.leave();
      expect([await host.get('/single'), await host.metric(STOPPED)]).toEqual(['null', round]);
    }
  });
});

test('a model call inside a transaction of postgres.js, which has no probe, is spared', async (context) => {
  const setup = `const sql = require('postgres').default({ host: '127.0.0.1', port: ${await postgres(context)}, user: 'postgres' });`;
  const handler =
    "await sql.begin(async (tx) => { await tx`select 1`; if (req.url === '/inside') await ask(); }); await ask();";
  const host = await serve(service(handler, setup), { env: stopping('llm') });
  await host.leave('/after');
  await host.reaches(STOPPED, {}, 1);
  await host.leave('/inside');
  await host.reaches(SPARED, { reason: 'in-transaction' }, 1);
  expect(paths(host)).toEqual(['hold-body cut', 'hold-body']);
});

describe("pg's cancel", () => {
  const warnings = (host) => host.logs.filter(({ msg }) => msg.includes('could not be cancelled'));

  /** A front that ends TLS, as a cloud connector's does. `clear` counts what came to it without. */
  async function tlsFront(port) {
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', '-'];
    const pem = execFileSync('openssl', ['req', '-x509', ...key, '-subj', '/CN=localhost'], { stdio: 'pipe' });
    const front = { clear: 0 };
    const server = tls.createServer({ key: pem, cert: pem }, (socket) =>
      socket
        .on('error', () => {})
        .pipe(net.connect(port, '127.0.0.1').on('error', () => {}))
        .pipe(socket),
    );
    front.port = await listen(server.on('tlsClientError', () => front.clear++));
    return front;
  }

  test.for([
    ['Pool', 'goes over a second such stream'],
    ['Client', 'is not sent, and the agent says so once'],
  ])('for a %s whose own stream has TLS %s', async ([kind], context) => {
    const front = await tlsFront(await postgres(context));
    const setup = `const at = { host: '127.0.0.1', port: ${front.port} };
      const stream = () => Object.assign(require('tls').connect({ ...at, rejectUnauthorized: false }), { connect() {} });
      const db = new (require('pg').${kind})({ ...at, user: 'postgres', stream }), connected = db.totalCount ?? db.connect();`;
    const handler = `await connected; await db.query('select 1'); setTimeout(ready, 100);
      say(await db.query('select pg_sleep(${kind === 'Pool' ? 30 : 1})').then(() => 'ran on', (error) => error.code));`;
    const host = await serve(service(handler, setup), { env: stopping('db') });
    for (const count of [1, 2]) await host.leave().then(() => host.until(() => host.said.length === count));
    expect([host.said[1], front.clear, warnings(host).length]).toEqual(
      kind === 'Pool' ? ['POSTCANCEL_STOPPED', 0, 0] : ['ran on', 0, 1],
    );
  });

  test('gets through PgBouncer, and the agent says once that it does not while the client is kept waiting', async (context) => {
    const [folder, port] = [scratchFolder(), await freePort()];
    const settings = `[databases]\npostgres = host=127.0.0.1 port=${await postgres(context)} user=postgres\n[pgbouncer]
listen_addr = 127.0.0.1\nlisten_port = ${port}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction\ndefault_pool_size = 1`;
    writeFileSync(join(folder, 'pgbouncer.ini'), settings);
    chmodSync(folder, 0o755);
    const asUser = process.getuid() === 0 ? ['-u', 'postgres'] : [];
    start(needs(context, 'pgbouncer'), [...asUser, join(folder, 'pgbouncer.ini')]);
    await until(() => accepts(port));
    const handler = `setTimeout(ready, 200); say(await pool.query(req.url === '/slow' ? SLEEP : 'select 1').then(() => 'ran on', (error) => error.code));`;
    const host = await serve(service(handler, DRIVERS.pg(port)), { env: stopping('db') });
    await host.leave('/slow');
    await expect.poll(() => host.said).toEqual(['POSTCANCEL_STOPPED']);
    expect(warnings(host)).toEqual([]);

    const other = new (library('pg').Client)({ host: '127.0.0.1', port, user: 'postgres' });
    await other.connect();
    await other.query('begin');
    await host.leave('/waits');
    await expect.poll(() => warnings(host)).toMatchObject([{ msg: expect.stringContaining('PgBouncer') }]);
    await other.query('commit').then(() => other.end());
    await expect.poll(() => host.said[1]).toBe('ran on');
  });
});
