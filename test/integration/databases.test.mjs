import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { expectWithin, LATENCIES, ORPHANS, PRELOAD, REQUESTS, runNode, serve, writeProgram } from '../support/host.mjs';
import { LIBRARIES } from '../support/paths.mjs';
import { sharedMariadb, sharedPostgres, sharedRedis } from '../support/servers.mjs';

const SERVERS = { postgresql: sharedPostgres(), mysql: sharedMariadb(), redis: sharedRedis() };
const OLD = '../../old/node_modules/';

/** Each way makes a function that has the server sleep for half a second, on one connection that all requests share. */
function service({ require, plain, ready, say }, { way, port, from }) {
  const load = (name) => require(from + name);
  const pg = { host: '127.0.0.1', port, user: 'postgres', max: 1 };
  const mysql = { host: '127.0.0.1', port, user: 'root', connectionLimit: 1 };
  const PG_SLEEP = "select pg_sleep(0.5), 'hunter2'";
  const MYSQL_SLEEP = "select sleep(0.5), 'hunter2'";
  const using = (client, query) => (done) => query(client, done);
  const promised = (client, query) => (done) => query(client).then(() => done(), done);
  const connected = (client) => (client.connect(), client);
  const ways = {
    'pg client': () => promised(connected(new (load('pg').Client)(pg)), (client) => client.query(PG_SLEEP)),
    'pg pool': () =>
      promised(new (load('pg').Pool)(pg), (pool) =>
        pool.query({ text: 'select pg_sleep($1), $2::text', values: [0.5, 'hunter2'] }),
      ),
    'pg pool, callbacks': () =>
      using(new (load('pg').Pool)(pg), (pool, done) =>
        pool.connect((_, client, release) => client.query(PG_SLEEP, (error) => done(error, release()))),
      ),
    'pg cursor': () =>
      promised(new (load('pg').Pool)(pg), async (pool) => {
        const client = await pool.connect();
        const cursor = client.query(new (require('pg-cursor'))(PG_SLEEP));
        await cursor.read(1);
        await cursor.close();
        client.release();
      }),
    Knex: () =>
      promised(require('knex')({ client: 'pg', connection: pg, pool: { min: 0, max: 1 } }), (knex) =>
        knex.raw(PG_SLEEP),
      ),
    Drizzle: () =>
      promised(require('drizzle-orm/node-postgres').drizzle(new (load('pg').Pool)(pg)), (db) => db.execute(PG_SLEEP)),
    Prisma: () =>
      promised(
        new (require('./client').PrismaClient)({ adapter: new (require('@prisma/adapter-pg').PrismaPg)(pg) }),
        (prisma) => prisma.$executeRawUnsafe(PG_SLEEP),
      ),
    'mysql2 connection': () =>
      using(load('mysql2').createConnection(mysql), (connection, done) =>
        connection.query(MYSQL_SLEEP).on('end', done),
      ),
    'mysql2 pool': () =>
      promised(load('mysql2/promise').createPool(mysql), (pool) =>
        pool.execute('select sleep(?), ?', [0.5, 'hunter2']),
      ),
    'mysql2 pool, callbacks': () =>
      using(load('mysql2').createPool(mysql), (pool, done) => pool.query(MYSQL_SLEEP, done)),
    ioredis: () => promised(new (load('ioredis'))({ port, lazyConnect: true }), (redis) => redis.blpop('hunter2', 0.5)),
    'ioredis pipeline': () =>
      using(new (load('ioredis'))({ port }), (redis, done) =>
        redis.pipeline().blpop('hunter2', 0.5).get('a').get('b').exec(done),
      ),
    redis: () =>
      promised(connected(load('redis').createClient({ url: `redis://127.0.0.1:${port}` })), (redis) =>
        redis.blPop('hunter2', 0.5),
      ),
  };
  const query = ways[way]();
  plain((req, res) => {
    query((error) => {
      say({
        url: req.url,
        at: Number(process.hrtime.bigint()) / 1e6,
        error,
        aborted: require('postcancel').currentScope().signal.aborted,
      });
      res.end('answered');
    });
    ready();
  });
}

/** What stands on the line that each way's query is put down to. A lazy query begins where it is awaited. */
const LINES = {
  'pg client': "'pg client':",
  'pg pool': 'pool.query({ text',
  'pg pool, callbacks': 'pool.connect((_, client',
  'pg cursor': "require('pg-cursor'))(PG_SLEEP)",
  ...Object.fromEntries(['Knex', 'Drizzle', 'Prisma'].map((way) => [way, 'query(client).then('])),
  'mysql2 connection': 'connection.query(MYSQL_SLEEP)',
  'mysql2 pool': 'pool.execute(',
  'mysql2 pool, callbacks': 'pool.query(MYSQL_SLEEP',
  ioredis: 'redis.blpop(',
  'ioredis pipeline': 'redis.pipeline()',
  redis: 'redis.blPop(',
};

const SCHEMA =
  'generator client {\n provider = "prisma-client-js"\n output = "./client"\n}\ndatasource db {\n provider = "postgresql"\n}\nmodel Note {\n id Int @id\n}\n';

function withPrismaClient(file) {
  const schema = join(dirname(file), 'schema.prisma');
  writeFileSync(schema, SCHEMA);
  // Generating needs no schema engine, but would download one unless it is told where one is.
  const env = {
    ...process.env,
    CHECKPOINT_DISABLE: '1',
    PRISMA_HIDE_UPDATE_MESSAGE: '1',
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
  };
  execFileSync(
    process.execPath,
    [join(LIBRARIES, 'node_modules/prisma/build/index.js'), 'generate', '--schema', schema],
    { cwd: dirname(file), env, stdio: 'pipe' },
  );
}

describe.for([
  ...['pg client', 'pg pool', 'pg pool, callbacks', 'pg cursor', 'Knex', 'Drizzle', 'Prisma'].map((way) => [
    way,
    'postgresql',
    '',
  ]),
  ...['mysql2 connection', 'mysql2 pool', 'mysql2 pool, callbacks'].map((way) => [way, 'mysql', '']),
  ...['ioredis', 'ioredis pipeline', 'redis'].map((way) => [way, 'redis', '']),
  ['pg pool', 'postgresql', OLD],
  ['mysql2 pool, callbacks', 'mysql', OLD],
  ['ioredis', 'redis', OLD],
  ['redis', 'redis', OLD],
])('%s on %s %s', ([way, target, from]) => {
  test('blames the abandoned query, and not the healthy one that waits behind it', async (context) => {
    const file = writeProgram(service, { data: { way, from, port: await SERVERS[target](context) } });
    if (way === 'Prisma') withPrismaClient(file);
    const host = await serve(null, { file });
    if (way === 'Prisma') await host.get('/warm-up');
    const left = await host.leave('/gone');
    const healthy = host.get('/stays');
    await host.reaches(REQUESTS, { outcome: 'disconnected' }, 1);
    const cancelledBy = performance.now();
    expect(await healthy).toBe('answered');
    const work = await host.work();
    const [gone, stays] = ['/gone', '/stays'].map((url) => host.said.find((one) => one.url === url));
    expect([gone, stays].map(({ error, aborted }) => [error ?? undefined, aborted])).toEqual([
      [undefined, true],
      [undefined, false],
    ]);
    // The healthy query follows at once, and takes as long again.
    const origin = Number(process.hrtime.bigint()) / 1e6 - performance.now();
    const [goneAt, staysAt] = [gone, stays].map(({ at }) => at - origin);
    expectWithin(work, [goneAt - cancelledBy - 5, (goneAt + staysAt) / 2 - left]);
    expect(await host.findings()).toMatchObject([{ route: '/gone', kind: 'db', target, count: 1 }]);
    expect((await host.agent('/summary')) + host.output.stderr).not.toContain('hunter2');
    // These two reach the driver through promises of their own, and get their site from the second leak on.
    if (way === 'Knex' || way === 'Prisma') await host.leave('/gone').then(() => host.work(2));
    expect((await host.findings()).flatMap(({ site }) => site ?? [])).toEqual([host.siteOf(LINES[way])]);
  });
});

describe.for([
  ['pg pool', 'postgresql'],
  ['mysql2 pool', 'mysql'],
])('%s', ([way, target]) => {
  test('counts the wait for the pool with its query, as one orphan', async (context) => {
    const host = await serve(service, { data: { way, from: '', port: await SERVERS[target](context) } });
    const { healthy } = await host.started(() => ({ healthy: host.get('/stays') }));
    await host.leave('/gone');
    await healthy;
    expect(await host.work()).toBeGreaterThan(700);
    expect(await host.findings()).toMatchObject([
      { route: '/gone', count: 1, cause: 'query', site: host.siteOf(LINES[way]) },
    ]);
    expect(await host.metric(LATENCIES)).toBe(1);
    expect(await host.metric('cancellation_latency_ms_sum')).toBeGreaterThan(700);
  });

  test('reports a connection that is never given back, and not one that is', async (context) => {
    const host = await serve(
      ({ require, plain, closed, ready }, { system, port }) => {
        const options = { host: '127.0.0.1', port, user: system === 'mysql' ? 'root' : 'postgres' };
        const pool =
          system === 'mysql' ? require('mysql2/promise').createPool(options) : new (require('pg').Pool)(options);
        plain(async (req, res) => {
          const connection = await (pool.getConnection ? pool.getConnection() : pool.connect());
          await connection.query('begin');
          await closed(res, ready());
          if (req.url === '/tidy') connection.release();
        });
      },
      { data: { system: target, port: await SERVERS[target](context) } },
    );
    await host.leave('/tidy');
    await host.leave('/leaks');
    await host.expectNoWaste(2);
    expect(await host.findings()).toMatchObject([
      { route: '/leaks', kind: 'db', count: 1, cause: 'not-released', site: host.siteOf('pool.getConnection ?') },
    ]);
    expect(await host.metric('post_cancel_unreleased_connections_total', { target })).toBe(1);
    expect(await host.metric(ORPHANS)).toBe(0);
  });
});

test("the drivers' results, errors and unhandled rejections are the same with the agent", async (context) => {
  const data = {
    postgresql: await SERVERS.postgresql(context),
    mysql: await SERVERS.mysql(context),
    redis: await SERVERS.redis(context),
  };
  const file = writeProgram(
    ({ require }, ports) => {
      const server = require('http').createServer(async () => {
        const pool = new (require('pg').Pool)({ host: '127.0.0.1', port: ports.postgresql, user: 'postgres' });
        const client = await pool.connect();
        const mysql = require('mysql2/promise').createPool({ host: '127.0.0.1', port: ports.mysql, user: 'root' });
        const ioredis = new (require('ioredis'))({ port: ports.redis });
        const redis = await require('redis')
          .createClient({ url: `redis://127.0.0.1:${ports.redis}` })
          .connect();
        console.log(
          (await pool.query('select 1 as n')).rows,
          (await mysql.query('select 1 as n'))[0],
          await ioredis.echo('a'),
          await redis.echo('b'),
        );
        console.log(
          await new Promise((resolve) =>
            client.query({ text: 'select 2 as n', callback: (_, { rows }) => resolve(rows) }),
          ),
        );
        for (const fails of [
          () => pool.query('nonsense'),
          () => client.query('nonsense'),
          () => mysql.execute('nonsense'),
          () => ioredis.call('nonsense'),
          () => redis.sendCommand(['nonsense']),
        ]) {
          await fails().catch((error) => console.log('caught', error.message));
          fails();
          console.log('unhandled', (await require('events').once(process, 'unhandledRejection'))[0].message);
        }
        await (async () => client.query(null))().catch((error) => console.log(error.message));
        process.exit();
      });
      server.listen(0, '127.0.0.1', () => require('http').get({ host: '127.0.0.1', port: server.address().port }));
    },
    { data },
  );
  const [watched, bare] = await Promise.all(
    [PRELOAD, []].map((args) => runNode([...args, file], { env: { POSTCANCEL_PORT: 'off' } }).done),
  );
  expect(bare.stdout.match(/unhandled/g)).toHaveLength(5);
  expect(watched).toEqual(bare);
});
