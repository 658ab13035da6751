// The probes against the real libraries: as they are, and as a later version might be.
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ORPHANS, serve, writeProgram } from '../support/host.mjs';
import { built, LIBRARIES, ROOT } from '../support/paths.mjs';
import { sharedMariadb, sharedPostgres, sharedRedis } from '../support/servers.mjs';
import { SHORT_QUIET } from '../support/twins.mjs';

const SERVERS = { postgresql: sharedPostgres(), mysql: sharedMariadb(), redis: sharedRedis() };

const TARGETS = built('observe/probes/manifest').PROBES.flatMap(({ load }) => load().declared.targets ?? []);

test('each major version that a probe calls tested is one that the tests install', () => {
  const installed = ['', 'test/libraries', 'test/libraries/old', 'test/libraries/apps'].flatMap((folder) =>
    Object.entries(JSON.parse(readFileSync(join(ROOT, folder, 'package-lock.json'), 'utf8')).packages).map(
      ([path, { name = path.split('node_modules/').at(-1), version }]) => `${name}@${Number.parseInt(version, 10)}`,
    ),
  );
  const declared = TARGETS.flatMap((target) => (target.tested ?? []).map((major) => `${target.package}@${major}`));
  expect(declared.length).toBeGreaterThan(30);
  expect(declared.filter((one) => !installed.includes(one))).toEqual([]);
});

test.for(['', 'old'])('every installed library fits its probe: libraries/%s', async (folder) => {
  const modules = join(LIBRARIES, folder, 'node_modules');
  const files = TARGETS.flatMap((target) => (target.files ?? []).map((file) => join(modules, target.package, file)));
  const host = await serve(
    ({ require, plain }, found) => {
      for (const file of found) require(file.replace(/(node_modules\/(@[^/]+\/)?[^/]+).*/, '$1'));
      plain((_, res) => res.end());
    },
    { data: files.filter((file) => existsSync(file)), env: { POSTCANCEL_LOG_LEVEL: 'info' } },
  );
  expect([host.logs.filter(({ probe }) => probe), await host.metric('post_cancel_probes_off')]).toEqual([[], 0]);
});

/** Each sleeps on its server for as long as the path says, through `withSignal` if the path says that too. */
function service({ require, plain, ready }, { driver, port }) {
  const { withSignal, currentScope } = require('postcancel');
  const tied = (pool, url) => (url.endsWith('tied') ? withSignal(pool, currentScope().signal) : pool);
  const connect = {
    pg() {
      const pool = new (require('pg').Pool)({ host: '127.0.0.1', port, user: 'postgres' });
      return async (url) => (await tied(pool, url).query(`select 7 as n, pg_sleep(${url[1]})`)).rows[0].n;
    },
    mysql2() {
      const pool = require('mysql2/promise').createPool({ host: '127.0.0.1', port, user: 'root' });
      return async (url) => (await tied(pool, url).query(`select 7 as n, sleep(${url[1]})`))[0][0].n;
    },
    ioredis() {
      const redis = new (require('ioredis'))({ port });
      return async (url) => (await redis.blpop('nothing', Number(url[1]) + 0.01)) ?? 7;
    },
  };
  const ask = connect[driver]();
  plain(async (req, res) => {
    setTimeout(ready, 100);
    res.end(String(await ask(req.url).catch((error) => error)));
  });
}

test.for([
  ['pg', 'postgresql', ['lib/client.js'], /\b_?queryQueue\b/g],
  ['pg', 'postgresql', ['lib/client.js'], /\b_queryQueue\b/g],
  ['mysql2', 'mysql', ['lib/base/connection.js'], /\b_commands\b/g],
  [
    'ioredis',
    'redis',
    ['built/Redis.js', 'built/utils/Commander.js', 'built/redis/event_handler.js'],
    /\bsendCommand\b/g,
  ],
])('when %s on %s changes %j at %s, the host is unhurt, and the socket probe takes over', async (row, context) => {
  const [driver, system, files, renamed] = row;
  const file = writeProgram(service, { data: { driver, port: await SERVERS[system](context) } });
  const copy = join(dirname(file), 'node_modules', driver);
  cpSync(join(LIBRARIES, 'node_modules', driver), copy, { recursive: true });
  for (const name of files)
    writeFileSync(join(copy, name), readFileSync(join(copy, name), 'utf8').replace(renamed, '$&Next'));
  const host = await serve(undefined, {
    file,
    env: { ...SHORT_QUIET, POSTCANCEL_STOP: '*', POSTCANCEL_STOP_KINDS: 'db' },
  });
  expect([await host.get('/0'), await host.get('/0/tied')]).toEqual(['7', '7']);
  await host.until(() => host.signs === 2);
  await host.leave('/2');
  await host.reaches(ORPHANS, { kind: 'db' }, 1);
  await expect.poll(() => host.findings()).toMatchObject([{ kind: 'db', target: system }]);
  expect(await host.metric('post_cancel_probes_off', { probe: driver })).toBe(1);
  expect(host.logs.filter(({ probe }) => probe === driver)).toHaveLength(1);
  expect([await host.metric('post_cancel_agent_errors_total'), await host.metric('post_cancel_stopped_total')]).toEqual(
    [0, 0],
  );
  expect(host.output.stderr).not.toContain('Deprecation');
});
