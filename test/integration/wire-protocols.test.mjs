import net from 'node:net';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { REQUESTS, serve, writeProgram } from '../support/host.mjs';
import { library } from '../support/paths.mjs';
import { accepts, freePort, listen, needs, start, until } from '../support/processes.mjs';
import { sharedMariadb, sharedPostgres, sharedRedis } from '../support/servers.mjs';
import { SHORT_QUIET } from '../support/twins.mjs';

const [postgres, mariadb, redis] = [sharedPostgres(), sharedMariadb(), sharedRedis()];

/** Passes a connection on once `opens` has resolved. */
async function gateTo(port, opens) {
  const server = net.createServer(async (client) => {
    await opens;
    pipeline(client, net.connect(port, '127.0.0.1'), client, () => {});
  });
  return listen(server);
}

test.for(['cold', 'still connecting', 'warm'])(
  'postgres.js behind hapi, on a connection that is %s, and that a healthy request waits for',
  async (state, context) => {
    let open;
    const opens = state === 'still connecting' && new Promise((resolve) => (open = resolve));
    const host = await serve(
      async ({ require, ready }, { port, warm }) => {
        const sql = require('postgres').default({ host: '127.0.0.1', port, user: 'postgres', max: 1 });
        if (warm) await sql`select 1`;
        const server = require('@hapi/hapi').server({ port: process.env.PORT, host: '127.0.0.1' });
        async function handler({ params }) {
          setImmediate(ready);
          return (await sql`select pg_sleep(${params.name === 'quick' ? 0 : 0.7})`).length;
        }
        server.route({ method: 'GET', path: '/reports/{name}', handler });
        await server.start();
      },
      { data: { port: await gateTo(await postgres(context), opens), warm: state === 'warm' }, env: SHORT_QUIET },
    );
    await host.leave('/reports/yearly');
    await host.reaches(REQUESTS, { outcome: 'disconnected' }, 1);
    open?.();
    expect(await host.get('/reports/daily')).toBe('1');
    expect(await host.work()).toSatisfy((ms) => ms > 400 && ms < 1300);
    // A slow handshake is an orphan of its own.
    expect((await host.findings()).filter(({ operation }) => operation !== 'connect')).toMatchObject([
      {
        route: '/reports/{name}',
        kind: 'db',
        target: 'postgresql',
        count: 1,
        site: host.siteOf("params.name === 'quick'"),
      },
    ]);
  },
);

test('a query has its line, though the handshake before it was slow', async (context) => {
  const port = await postgres(context);
  let isAsked = false;
  const slow = net.createServer(async (client) => {
    await sleep(150);
    pipeline(client, net.connect(port, '127.0.0.1'), client, () => {});
    client.on('data', (bytes) => (isAsked ||= bytes.includes('pg_sleep')));
  });
  const host = await serve(
    ({ require, plain }, at) => {
      const sql = require('postgres').default({ host: '127.0.0.1', port: at, user: 'postgres' });
      plain(async (_, res) => res.end(String(await sql`select pg_sleep(0.7)`)));
    },
    { data: await listen(slow), env: SHORT_QUIET },
  );
  const leaving = new AbortController();
  host.get('/', { signal: leaving.signal }).catch(() => {});
  await until(() => isAsked);
  leaving.abort();
  await host.work();
  expect(await host.findings()).toMatchObject([
    { kind: 'db', operation: 'SELECT', site: host.siteOf('sql`select pg_sleep(0.7)`') },
  ]);
});

test.for(['was answered', 'left'])(
  'a pool that grew for a request that %s runs another request’s query, and blames nobody',
  async (fate, context) => {
    const port = await postgres(context);
    const gates = [];
    const gated = net.createServer((client) =>
      gates.push(() => pipeline(client, net.connect(port, '127.0.0.1'), client, () => {})),
    );
    const host = await serve(
      ({ require, plain, ready, closed }, at) => {
        const sql = require('postgres').default({ host: '127.0.0.1', port: at, user: 'postgres', max: 2 });
        plain(async ({ url }, res) => {
          setImmediate(ready);
          const query = sql`select pg_sleep(${url === '/slow' ? 1 : 0})`.execute();
          closed(res).then(() => res.writableEnded || query.cancel());
          await query.then(
            () => res.end('ok'),
            () => {},
          );
        });
      },
      { data: await listen(gated), env: SHORT_QUIET },
    );
    const send = (path, options) => host.started(() => ({ answer: host.get(path, options).catch(() => {}) }));
    const leaving = new AbortController();
    const first = await send('/first');
    await until(() => gates.length === 1);
    const opener = await send('/opener', { signal: leaving.signal });
    await until(() => gates.length === 2);
    if (fate === 'left') leaving.abort();
    if (fate === 'left') await host.reaches(REQUESTS, { outcome: 'disconnected' }, 1);
    gates[0]();
    await Promise.all([first.answer, opener.answer]);

    // One takes the first connection, and the other waits for the opener's.
    const slow = [await send('/slow'), await send('/slow')];
    gates[1]();
    expect(await Promise.all(slow.map(({ answer }) => answer))).toEqual(['ok', 'ok']);
    const { findings, background } = JSON.parse(await host.agent('/findings'));
    expect([...findings, ...background].filter(({ operation }) => operation !== 'connect')).toEqual([]);
  },
);

test('a query that is fired and forgotten on a cold pool is background work', async (context) => {
  const host = await serve(
    ({ require, plain }, port) => {
      const sql = require('postgres').default({ host: '127.0.0.1', port, user: 'postgres', max: 2 });
      plain((_, res) => res.end(void sql`select pg_sleep(0.5)`.execute()));
    },
    { data: await postgres(context), env: SHORT_QUIET },
  );
  await host.get();
  await expect
    .poll(async () => JSON.parse(await host.agent('/findings')).background)
    .toMatchObject([{ kind: 'db', target: 'postgresql', operation: 'SELECT', count: 1 }]);
});

test.for([
  [
    'pg',
    postgres,
    "const pool = new (require('pg').Pool)({ ...at, user: 'postgres', max: 1 }), query = () => pool.query('select pg_sleep(0.6)');",
    'postgresql',
  ],
  [
    'mysql2',
    mariadb,
    "const pool = require('mysql2/promise').createPool({ ...at, user: 'root', connectionLimit: 1 }), query = () => pool.query('select sleep(0.6)');",
    'mysql',
  ],
  [
    'ioredis',
    redis,
    "const client = new (require('ioredis'))(at), query = () => client.blpop('none', 0.6); connected = client.ping();",
    'redis',
  ],
])('an esbuild bundle with %s inside', async ([, server, driver, target], context) => {
  const entry = writeProgram(`const at = { host: '127.0.0.1', port: ${await server(context)} }; let connected; ${driver}
    const service = require('http').createServer(async (_, res) => {
      setImmediate(console.log, 'ready');
      await query();
      if (!res.destroyed) res.end('answered');
    });
    Promise.resolve(connected).then(() => service.listen(process.env.PORT, '127.0.0.1'));`);
  const file = join(dirname(entry), 'bundle.cjs');
  buildSync({
    entryPoints: [entry],
    outfile: file,
    bundle: true,
    platform: 'node',
    sourcemap: true,
    logLevel: 'silent',
    external: ['pg-native'],
  });
  const host = await serve(null, { file, env: SHORT_QUIET });
  await host.leave('/gone');
  expect(await host.get('/stays')).toBe('answered');
  expect(await host.work()).toSatisfy((ms) => ms > 400 && ms < 1100);
  expect(await host.findings()).toMatchObject([{ route: '/gone', kind: 'db', target, count: 1 }]);
  expect((await host.findings())[0].cause).not.toBe('shared');
});

/** Passes a connection on, and holds each answer back for a while. */
const delaying = (port, ms) =>
  listen(
    net.createServer((near) => {
      const far = net.connect(port, '127.0.0.1').on('error', () => {});
      near
        .on('error', () => {})
        .pipe(far)
        .on('data', (bytes) => setTimeout(() => near.write(bytes), ms));
    }),
  );

test('memcached', async (context) => {
  const port = await freePort();
  start(needs(context, 'memcached'), ['-l', '127.0.0.1', '-p', port, '-u', 'nobody']);
  await until(() => accepts(port));
  const host = await serve(
    ({ require, plain, ready }, at) => {
      const client = require('memjs').Client.create(`127.0.0.1:${at}`, { timeout: 5 });
      plain((_, res) => ready(client.get('key', () => res.destroyed || res.end())));
    },
    { data: await delaying(port, 600), env: SHORT_QUIET },
  );
  await host.get();
  await host.leave();
  expect(await host.work()).toBeGreaterThan(400);
  expect(await host.findings()).toMatchObject([
    { kind: 'db', target: 'memcached', count: 1, cause: 'query', site: host.siteOf("client.get('key'") },
  ]);
});

test('a mail that is sent over SMTP is one orphan, and a write', async () => {
  const onData = (mail, _, done) => mail.resume().on('end', () => setTimeout(done, 600));
  const smtp = new (library('smtp-server').SMTPServer)({
    authOptional: true,
    disabledCommands: ['STARTTLS'],
    disableReverseLookup: true,
    onData,
  });
  const port = await listen(smtp.server);
  const host = await serve(
    ({ require, plain, ready }, at) => {
      const transport = require('nodemailer').createTransport({ host: '127.0.0.1', port: at });
      plain(() => ready(transport.sendMail({ from: 'a@example.com', to: 'b@example.com', text: 'hunter2' })));
    },
    { data: port, env: SHORT_QUIET },
  );
  await host.leave();
  expect(await host.work()).toBeGreaterThan(550);
  expect(await host.findings()).toMatchObject([
    { kind: 'socket', target: `127.0.0.1:${port}`, count: 1, cause: 'write' },
  ]);
});
